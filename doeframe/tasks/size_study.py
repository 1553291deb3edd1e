"""What each number of runs would buy."""

from dataclasses import replace

from doeframe.core import InputError, SingularError, counted, report_progress
from doeframe.experiment import Experiment
from doeframe.planning.result import Design
from doeframe.planning.size_table import SizeStudy
from doeframe.planning.stages import design_for, seed_of
from doeframe.scoring.assess import assess
from doeframe.scoring.evaluation import Evaluation
from doeframe.tasks.blas import single_blas_thread

MOST_SIZES = 100


@single_blas_thread()
def study_sizes(experiment: Experiment, counts: range) -> SizeStudy:
    """Design for each count with one seed. A time limit is shared out among them."""
    spec = experiment.spec
    if spec.layout is not None or spec.blocks:
        raise InputError(
            "The layout, blocks or whole plots fix the number of runs. To compare sizes, "
            "make a design for each and give them all to `doeframe evaluate`."
        )
    if len(counts) > MOST_SIZES:
        raise InputError(
            f"That is {len(counts):,} numbers of runs; the limit is {MOST_SIZES}. "
            "Give a step, as in 10..500..10."
        )
    limit = spec.search.time_limit
    search = replace(spec.search, time_limit=limit and limit / len(counts))
    sizes: dict[int, tuple[Design, Evaluation]] = {}
    seed, too_few = seed_of(experiment), []
    for count in counts:
        report_progress(f"Designing {count} runs", counts.index(count) / len(counts))
        try:
            asked = replace(spec, runs=count, at_most=False, seed=seed, search=search)
            design = design_for(replace(experiment, spec=asked))
        except SingularError:
            if sizes or count == counts[-1]:
                raise
            too_few.append(count)
            continue
        figures = assess(design._scored, efficiency_bound=design.efficiency_bound)
        named = replace(figures, name=counted(count, "run"), candidates=design.candidates)
        sizes[count] = design, named
        if design.status == "interrupted":
            break
    return SizeStudy(sizes, tuple(too_few), seed)
