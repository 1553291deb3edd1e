"""Keywords, formulas and term lists, and a third party's model."""

import pickle
from itertools import product

import numpy as np
import pytest

import doeframe
from doeframe.core import Factor, InputError, PluginError, SingularError
from doeframe.experiment import load_experiment, table_model

FACTORS = {
    "a": {"range": [0, 10]},
    "b": {"range": [1, 5]},
    "c": {"levels": [1, 4]},
    "g": {"categories": ["A", "B", "C"]},
    "h": {"categories": ["u", "v"]},
}
BLEND = {"components": ["p", "q", "r"], "total": 100}


def experiment(model, names="abcgh", **keys):
    factors = {"factors": {name: FACTORS[name] for name in names}} if names else {}
    return load_experiment({**factors, "model": model, **keys})


@pytest.mark.parametrize(
    ("model", "names", "terms"),
    [
        ("linear", "ag", "1 a g[1] g[2]"),
        ("Interactions", "abh", "1 a b h[1] a:b a:h[1] b:h[1]"),
        ("quadratic", "ach", "1 a c h[1] a:c a:h[1] c:h[1] a^2"),
        ("cubic", "ac", "1 a c a:c a^2 a^2:c a^3"),
        ("special-cubic", "abc", "1 a b c a:b a:c b:c a:b:c"),
        ("a*b + c + a:c + a^2 + log(c) - 1", "abc", "a b a:b c a:c a^2 log(c)"),
        ("(a + b + c)^2 - b:a", "abc", "1 a b c a:c b:c"),
        ("y ~ .^2 + 0", "ab", "a b a:b"),
        ("a^2 + a**2 + a:a + I(a^2) + I(a*a)", "a", "1 a^2"),
        ("log(a*b + 1) + log(1 + b*a)", "ab", "1 log(a*b+1)"),
        ("poly(a, 3) + b^0.5", "ab", "1 a a^2 a^3 I(b^0.5)"),
        ("a + a:h", "ah", "1 a a:h[1]"),
        ("a:h", "ah", '1 a:h["u"] a:h["v"]'),
        ("h/a", "ah", '1 h[1] a:h["u"] a:h["v"]'),
        ("0 + h + g", "gh", 'h["u"] h["v"] g[1] g[2]'),
        ("h + g:h", "gh", '1 h[1] g[1]:h["u"] g[1]:h["v"] g[2]:h["u"] g[2]:h["v"]'),
        ("g:h", "gh", "1 g[1] g[2] h[1] g[1]:h[1] g[2]:h[1]"),
    ],
)
def test_expansion_and_that_it_parses_back(model, names, terms):
    expanded = experiment(model, names)
    assert [term.replace(" ", "") for term in expanded.terms] == terms.split()
    settings = expanded.sample_region(16)
    for printed in (expanded.formula, "0 + " + " + ".join(expanded.terms)):
        again = experiment(printed, names)
        assert again.terms == expanded.terms
        assert np.array_equal(again.regressors(settings), expanded.regressors(settings))


@pytest.mark.parametrize(
    ("model", "names", "terms"),
    [
        ("linear", "", "p q r"),
        ("p + q + r + p:q", "", "p q r p:q"),
        ("special-cubic", "", "p q r p:q p:r q:r p:q:r"),
        ("cubic", "", "p q r p:q p:r q:r p:q:r p:q:I(p-q) p:r:I(p-r) q:r:I(q-r)"),
        ("linear", "ah", "p q r a h[1]"),
        ("quadratic", "ah", "p q r p:q p:r q:r a:p a:q a:r h[1]:p h[1]:q h[1]:r a:h[1] a^2"),
    ],
)
def test_scheffe_models(model, names, terms):
    expanded = experiment(model, names, mixture=BLEND)
    assert [term.replace(" ", "") for term in expanded.terms] == terms.split()
    assert experiment(expanded.formula, names, mixture=BLEND).terms == expanded.terms
    expanded.require_estimable()


def test_a_cubic_with_process_factors_is_the_whole_cubic():
    assert len(experiment("cubic", "ab", mixture=BLEND).terms) == 35  # of 4 free variables


def test_coded_and_real_units():
    run = np.array([[7.5, 2, 4, 0, 0]])
    formula = experiment("a + I(a*b) + I(a - b) + log(b) + I(a/b) - 1").regressors(run)
    assert formula[0] == pytest.approx([0.5, -0.25, 1, np.log(2), 3.75])
    listed = experiment({"terms": [1, "a", "a*b", "sin(2*pi*a/10)", "g == A"]}).regressors(run)
    assert listed[0] == pytest.approx([1, 7.5, 15, -1, 1])
    blend = experiment("p + p:q + log(r)", "", mixture=BLEND).regressors(np.array([[50.0, 20, 30]]))
    assert blend[0] == pytest.approx([1, 0.5, 0.1, np.log(30)])


def test_contrasts_are_orthonormal_and_numerals_are_categories():
    sizes = dict(enumerate([4, 5, 15, 20, 2, 3, 3]))
    factors = {f"f{j}": {"categories": list(range(size))} for j, size in sizes.items()}
    assert len(load_experiment({"factors": factors, "model": "linear"}).terms) == 46
    rows = experiment("g*h", "gh").regressors(np.array(list(product(range(3), range(2))), float))
    assert rows.T @ rows == pytest.approx(6 * np.eye(6))


@pytest.mark.parametrize("name", ["E", "I", "N", "pi", "lambda", "pH", "in", "Temp (°C)", "a`b"])
def test_any_name_serves(name):
    spec = {"factors": {name: {"range": [1, 3]}}, "model": "quadratic"}
    formula, symbol = load_experiment(spec).formula, Factor(name, 1, 3).symbol
    run = np.array([[2.5]])
    assert load_experiment(spec, model=formula).regressors(run).tolist() == [[1, 0.5, 0.25]]
    assert load_experiment(spec, model=[f"I({symbol})^2"]).regressors(run).tolist() == [[6.25]]


@pytest.mark.parametrize(
    ("model", "spelling", "terms"),
    [
        ("quadratic", "b*a", ["a:b"]),
        ("quadratic", "I(a**2)", ["a^2"]),
        ("quadratic", "a*a", ["a^2"]),
        ("quadratic", "g", ["g[1]", "g[2]"]),
        ("quadratic", "g:a", ["a:g[1]", "a:g[2]"]),
        ("quadratic", "g[2]", ["g[2]"]),
        ("quadratic", "a^3", []),
        ("quadratic", "a +", []),
        (["1", "a*b^2", "g == A"], "b*a*b", ["a*b^2"]),
        (["1", "a*b^2", "g == A"], "g", ['g == "A"']),
        ({"mean": "v*a/(k + a)", "parameters": {"v": 1, "k": 2}}, "k", ["k"]),
    ],
)
def test_a_term_in_any_spelling(model, spelling, terms):
    region = experiment(model).region()
    assert [region.terms[column] for column in region.column(spelling)] == terms


def test_fixed_blocks_absorb_the_constant():
    assert experiment("linear", "ab", blocks=[3, 3]).terms == ("a", "b")
    assert experiment("linear", "ab", blocks=[3, 3]).region().column("b") == [1]
    assert experiment("linear", "ab", blocks=[3, 3], variance_ratio=1).terms == ("1", "a", "b")
    assert experiment("linear", "", mixture=BLEND, blocks=[3, 3]).terms == ("p", "q")
    assert experiment(["a", "b"], "ab", blocks=[3, 3]).terms == ("a", "b")


def test_the_terms_left_out():
    assert experiment([1, "a", "b", "a^2"], "ab").omitted()[0] == ("a:b", "b^2")
    names, columns = experiment("quadratic", "a").omitted()
    assert (names, columns(np.array([[7.5]])).tolist()) == (("a^3",), [[0.125]])


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        ("quadratc", InputError, "Did you mean 'quadratic'"),
        ({"term": ["a"]}, InputError, "Did you mean 'terms'"),
        ("a + 2*b", InputError, "no numbers"),
        ("a/b", InputError, r"I\(a/b\)"),
        ("(a - 1)^2", InputError, "outside the brackets"),
        ("g^2", InputError, "no powers"),
        ("a^99", InputError, "highest power"),
        ("a^9**9**9**9", InputError, "beyond 1e308"),
        ("0", InputError, "0 terms"),
        ("a + b + I(a + b)", SingularError, r"redundant.*I\(a \+ b\) is a combination of a and b"),
        ([1, "a", "2*a"], SingularError, r"redundant.*2\*a is a multiple of a"),
        (["1/(a - 1.2345)"], InputError, r"term 1/\(a - 1.2345\) .* at a = 1.2345"),
        ("log(a)", InputError, r"term log\(a\) is undefined or infinite at a = 0\."),
    ],
)
def test_refusals(model, error, message):
    with pytest.raises(error, match=message):
        experiment(model).require_estimable()


def test_a_constraint_can_keep_out_what_is_undefined():
    experiment(["log(a)", "1/(a - 1.2345)"], constraints="a >= 2").require_estimable()


@pytest.mark.parametrize(
    "model", ["cubic", ".^9", ".*.*.*.*.", "*".join(f"x{j}" for j in range(60))]
)
def test_an_explosion_of_terms_is_refused(model):
    with pytest.raises(InputError, match="more than 1,000 terms"):
        table_model(model, [Factor(f"x{j}", 0, 1) for j in range(60)])


def test_a_table_model_can_be_pickled():
    bound = experiment("a*g + log(b) + I(a + b^2)").model
    block = np.array([[1.0, 2, 1, 2, 0]])
    assert np.array_equal(pickle.loads(pickle.dumps(bound))(block), bound(block))
    assert bound.used == (0, 1, 3)


class Fourier(doeframe.RegressionModel):
    name = "fourier"

    def __init__(self, order=1):
        self.order, self.orders = order, np.arange(1, order + 1)

    def terms(self, factors):
        return ["1", *(f"{wave} {k}" for wave in ("sin", "cos") for k in self.orders)]

    def regressors(self, factors, settings):
        angles = np.pi * factors[0].coded(settings[:, :1]) * self.orders
        return np.column_stack([np.ones(len(settings)), np.sin(angles), np.cos(angles)])


def test_a_third_party_writes_terms_and_regressors_alone():
    waves = experiment(Fourier(order=3), "a")
    waves.require_estimable()
    factor = waves.region().moment_factor()
    assert factor @ factor.T == pytest.approx(np.diag([1] + [0.5] * 6), abs=1e-10)
    assert waves.region().column("cos2") == [5]
    assert waves.resolved()["model"] == {"name": "fourier", "order": 3}


def test_a_model_that_breaks_its_interface_is_named():
    class Short(Fourier):
        def terms(self, factors):
            return ["1"]

    with pytest.raises(PluginError, match="'fourier' returned regressors of shape"):
        experiment(Short(), "a")
