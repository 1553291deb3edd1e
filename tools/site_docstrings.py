"""A Griffe extension that lets the site show the docstrings as `help()` does."""

import re

import griffe

# NumPy's style has a type after the colon. Types are in the signatures, so ours has the meaning.
_ITEM = re.compile(r"^([\w*]+(?:, [\w*]+)*) : ", re.MULTILINE)
_BEFORE_SENTENCE = re.compile(r"^([\w*, ]+ : .*[^.,;:\n])(?=\n    [A-Z][a-z]* [a-z])", re.M)

# Markdown would take a doctest outside an Examples section for a quotation.
_DOCTEST = re.compile(r"(?<=\n\n)>>> .*(?:\n.+)*")


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring is not None:
            text = _ITEM.sub(r"\1\n    ", _BEFORE_SENTENCE.sub(r"\1.", obj.docstring.value))
            body, heading, examples = text.partition("Examples\n--------")
            obj.docstring.value = _DOCTEST.sub(r"```pycon\n\g<0>\n```", body) + heading + examples
