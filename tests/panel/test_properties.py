"""Random panels survive random dialects, and nothing but the package's own error escapes."""

import csv
import datetime as dt
import io

import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayespanel as bp
from bayespanel.io.options import NAMES

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
START = dt.date(1972, 1, 1)
DATE_FORMS = {
    "%Y-%m-%d": None,
    "%d%b%Y": None,
    "%B %d, %Y": None,
    "%d/%m/%Y": "day-first",
    "%m/%d/%Y": "month-first",
    "%d.%m.%y": "day-first",
}
visits = st.dictionaries(
    st.tuples(st.sampled_from(["007", "7", "12", "A-3"]), st.integers(0, 900)),
    st.tuples(
        st.sampled_from(["negative", "positive"]),
        st.none() | st.integers(-(10**6), 10**6).map(lambda n: n / 100),
        st.sampled_from(["NA", "Ségou", "a, b; c", 'the "old" town', "3-4"]),
    ),
    min_size=1,
    max_size=12,
)


@st.composite
def dialects(draw):
    """A function that writes rows, the first being the header, as the bytes of a file."""
    delimiter, end = draw(st.sampled_from(",;\t")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    title, pad = draw(st.sampled_from([[], [["Survey, 1972"], []]])), draw(st.sampled_from(["", " "]))
    case, random = draw(st.sampled_from([str.lower, str.upper])), draw(st.randoms(use_true_random=False))

    def write(header, rows):
        order = random.sample(range(len(header)), len(header))
        table = [[pad + row[i] for i in order] for row in [[case(name) for name in header], *rows]]
        table.insert(random.randint(1, len(table)), [])
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(title + table)
        return io.BytesIO(text.getvalue().encode(encoding))

    return write


def written(number, form, mark):
    text = "NA" if number is None else format(number, form)
    return text.translate(str.maketrans(".,", ",.")) if mark == "," else text


@settings(seeded, max_examples=80)
@given(visits, dialects(), st.sampled_from(list(DATE_FORMS)), st.sampled_from(".,"), st.booleans())
def test_visits_read_back(contents, truth, write, date_form, mark, grouped):
    rows = [
        [
            who,
            (START + dt.timedelta(day)).strftime(date_form),
            state,
            written(x, "," * grouped + ".2f", mark),
            v,
        ]
        for (who, day), (state, x, v) in truth.items()
    ]
    header = ["id", "date", "state", "x", "village"]
    found = contents(bp.read(write(header, rows), date_order=DATE_FORMS[date_form]))
    first = (dt.datetime.fromisoformat(found["epoch"]).date() - START).days
    x = [None if value == "NA" else value for value in found["covariates"]["x"]]
    keys = zip(found["ids"], (first + day for day in found["time"]), strict=True)
    values = zip((found["states"][s] for s in found["state"]), x, found["covariates"]["village"], strict=True)
    assert dict(zip(keys, values, strict=True)) == truth
    assert contents(bp.read(write(header, rows[::-1]), date_order=DATE_FORMS[date_form])) == found


@settings(seeded, max_examples=60)
@given(
    st.dictionaries(
        st.sampled_from(["<1", "1-4", "44+", "NA", "IV"]),
        st.lists(st.integers(0, 10**7), min_size=4, max_size=4),
        min_size=1,
    ),
    dialects(),
    st.sampled_from(".,"),
)
def test_tables_read_back(truth, write, mark):
    rows = [[age, *(written(n, ",", mark) for n in ns), written(68.5, "", mark)] for age, ns in truth.items()]
    panel = bp.read(write(["age", "n11", "n12", "n21", "n22", "interval"], rows), totals="keep")
    assert panel.counts(by="age").groupby("age")["count"].agg(list).to_dict() == truth
    assert set(panel.visits.gaps) == {68.5}


def reads_or_refuses(source, **options):
    try:
        panel = bp.read(source, **options)
    except bp.BayespanelError:
        return
    assert (panel.visits.gaps > 0).all()
    assert panel.visits.state.min() >= 0
    assert panel.layout in panel.describe()


STARTS = [b"", b"PK\x03\x04", b"PAR1\x15", b"<stata_dta>", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\xff\xfe"]
HEADERS = ["id,time,state", "id,date,state,x", "x,n11,n12,n21,n22,interval", "from,to,count,interval", ",a,b"]
cells = st.sampled_from(
    [
        *["", "0", "1", "2", "3", "a", "b", "1.5", "1,5", '"1,000"', "-1", "1e999", "NA", "Total", '"', "\0"],
        *["1972-05-22", "1/2/73", "31feb1973", "26806", "0000-00-00", "<5", "a|b", "²", "٣", "#", "id", "+"],
    ]
) | st.text(max_size=4)


@st.composite
def tables(draw):
    header = draw(st.sampled_from(HEADERS))
    cell = st.sampled_from("123") | st.sampled_from("123") | cells
    row = st.lists(cell, min_size=header.count(",") + 1, max_size=header.count(",") + 1)
    return "\n".join([header, *map(",".join, draw(st.lists(row, max_size=4)))])


values = st.recursive(
    st.sampled_from(["id", "time", "state", "x", "a", ",", "day", "keep", "day-first", "utf-16", 1, 2])
    | st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=3), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(cells, inner, max_size=2),
    max_leaves=4,
)


@settings(seeded, max_examples=200)
@given(st.sampled_from(STARTS + [header.encode() + b"\n" for header in HEADERS]), st.binary(max_size=200))
def test_arbitrary_bytes(start, rest):
    reads_or_refuses(io.BytesIO(start + rest))


@settings(seeded, max_examples=250)
@given(tables(), st.dictionaries(st.sampled_from(NAMES), values, max_size=1))
def test_arbitrary_cells_and_options(text, options):
    reads_or_refuses(io.StringIO(text), **options)


@settings(seeded, max_examples=60)
@given(st.lists(st.lists(st.none() | values, min_size=4, max_size=4), max_size=3))
def test_arbitrary_frames(rows):
    reads_or_refuses(pd.DataFrame(rows, columns=["id", "time", "state", "x"]))
