"""The checks of the manual can fail: they find each example's output, and tell stale output from fresh."""

import pytest

from tests.docs.output import agrees
from tests.docs.pages import examples

PRINTED = "to        estimate\n--------  --------\npositive     0.213\nnegative     0.060\nPeople: 1,350\n"
PAGE = """
```sh
bayespanel mle a.csv \\
    --formula 'sex + age'  # a comment
```

<!-- within 10%, with warnings -->
```text
shown
```

<!-- not run -->
```python
print(1)
```

Words come between.

```text
not output
```
"""


@pytest.mark.parametrize(
    ("shown", "tolerance", "is_fresh"),
    [
        ("to estimate positive 0.213 negative 0.060 People: 1,350", 0, True),
        ("to estimate positive 0.213 negative 0.060", 0, False),
        ("... positive 0.214 ...", 0, True),
        ("... positive 0.215 ...", 0, False),
        ("... positive 0.230 ...", 0.1, True),
        ("... positive 0.250 ...", 0.1, False),
        ("... positive -0.213 ...", 0.1, False),
        ("... People: 1,351", 0, False),
        ("... negative ... positive ...", 0, False),
        ("... infected 0.213 ...", 0.1, False),
        ("positive 0.213 ...", 0, False),
        ("... negative 0.060", 0, False),
    ],
)
def test_stale_output_is_noticed(shown, tolerance, is_fresh):
    assert agrees(shown, PRINTED, tolerance) == is_fresh


def test_output_and_notes_go_to_their_example():
    command, python = examples(PAGE)
    assert command.commands() == [["mle", "a.csv", "--formula", "sex + age"]]
    assert (command.shown, command.tolerance, command.with_warnings, command.is_run) == ("shown\n", 0.1, True, True)
    assert (python.shown, python.is_run) == (None, False)


def test_a_misspelt_note_is_refused():
    with pytest.raises(AssertionError, match="Unknown note"):
        examples(PAGE.replace("within 10%", "about 10%"))
