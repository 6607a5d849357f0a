"""The formula language, against formulaic's own matrices and R's conventions."""

import ast
import builtins
import datetime
import json
import re
import string
import time
from dataclasses import replace

import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stpde.errors import InputError
from stpde.formula import FUNCTIONS, Call, Expression, FixedEffects, Table, parse

TERMS = ["s", "ar1", "rw", "field", "pde"]
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        **{name: RNG.uniform(1, 2, 48) for name in "zwv"},
        "a": RNG.choice(["trawl", "line", "net"], 48),
        "b": RNG.choice(["p", "q"], 48),
        "c": pd.Categorical(RNG.choice(["low", "high"], 48), ["low", "high"]),
        "k": RNG.choice([2, 10, 33], 48),
        "flag": RNG.random(48) < 0.7,
        "t": pd.date_range("2020-01-01", periods=48, freq="250h"),
    }
)
TABLE = Table.read(DATA, DATA.columns)
column = Expression.column


def expression(text):
    return parse(f"{text} ~ 1", TERMS).response


def table_of(**columns):
    return Table.read(columns, [*columns])


def design(right, data=DATA):
    formula = parse(f"z ~ {right}", TERMS)
    table = Table.read(data, formula.columns)
    return FixedEffects(formula, table), table


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


# Parsing


def test_a_formula_is_taken_apart():
    formula = parse(
        "log(catch) ~ s(depth, k=2*4) + gear*w + (0 + u | boat) + offset(log(hours))\n"
        " + field(x, y, t, by=log(w), dynamics='ar1', robin=-1e-2, anisotropy=FALSE) - 1",
        TERMS,
    )
    assert (formula.response.text, formula.response.columns) == ("log(catch)", ("catch",))
    assert formula.fixed == "gear*w - 1"
    assert formula.offsets == (expression("log(hours)"),)
    assert formula.columns == ["depth", "gear", "w", "u", "boat", "hours", "x", "y", "t"]
    smooth, slope, field = formula.calls
    assert str(smooth) == "s(depth, k=8)"
    assert slope == Call("group", (column("boat"),), {"by": column("u")})
    assert field.label == "field(x, y, t, by=log(w))"
    assert [*field.options.values()] == [expression("log(w)"), "ar1", -0.01, False]
    assert parse(str(formula), TERMS) == formula


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("365.25/2", 182.625),
        ("2*pi", 2 * np.pi),
        ("-3", -3),
        ("2^3", 8),
        ("-2.0", -2.0),
        ("None", None),
        ("TRUE", True),
        ('"it\'s"', "it's"),
        ("[[1, 0], (0, -.5), c('a')]", ((1, 0), (0, -0.5), ("a",))),
        ("(1,)", (1,)),
        ("(1)", 1),
    ],
)
def test_literal_options(written, value):
    formula = parse(f"z ~ s(w, o={written})", TERMS)
    assert repr(formula.calls[0].options["o"]) == repr(value)
    assert parse(str(formula), TERMS) == formula


def test_chosen_options_can_be_written_back():
    formula = parse("z ~ field(x, y, nu=2)", TERMS)
    call = formula.calls[0].with_options(nu=np.int64(1), robin=np.float64(0.1), K=np.eye(2))
    assert str(call) == "field(x, y, nu=1, robin=0.1, K=((1.0, 0.0), (0.0, 1.0)))"
    assert parse(str(replace(formula, calls=(call,))), TERMS).calls == (call,)
    assert formula.calls[0].options == {"nu": 2}


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(1 + w || g)", "(1 | g) + (0 + w | g)"),
        ("(w - 1 | g)", "(0 + w | g)"),
        ("(1 | a/b/c)", "(1 | a) + (1 | a:b) + (1 | a:b:c)"),
        ("(w + (s(v) + (1|g)))", "w + s(v) + (1 | g)"),
        ("I(w^2) + np.log(w) + I(k %% 2)", "I(w ** 2) + log(w) + I(k % 2)"),
        ("factor(k):as.factor(j)", "C(k):C(j)"),
        ("I(w > 1 & v < 2)", "I((w > 1) & (v < 2))"),
        ("`w` + `class` + `Sepal.Length`", "w + class + Sepal.Length"),
        ("I(a == (b | c))", "I(a == I(b | c))"),
        ("-1+w", "- 1 + w"),
        ("field(x, y) + field(x, y, nu=2)", "field(x, y) + field(x, y, nu=2)"),
    ],
)
def test_other_spellings(written, meant):
    assert str(parse(f"z ~ {written}", TERMS)) == f"z ~ {meant}"


ODD_NAMES = ["sea depth", "a+b~c|d", "it`s", "pi", "TRUE", "__x__", "2020", "{x}"]
BARE_NAMES = ["größe", "µg", "class", "lambda", "Sepal.Length", "s", "log", "C", "I", "offset"]
BARE_NAMES += ["f0", "_0"]  # as the stand-ins are spelt


@pytest.mark.parametrize("name", ODD_NAMES + BARE_NAMES)
def test_any_name_is_a_column(name):
    x = name if name in BARE_NAMES else f"`{name.replace('`', '``')}`"
    right = f"{x}*b + log({x}) + offset({x}) + s({x}, by={x}) + (0 + {x} | {x})"
    formula = parse(f"{x} ~ {right}", TERMS)
    assert formula.columns == [name, "b"]
    assert formula.response == formula.calls[0].options["by"] == column(name)
    assert parse(str(formula), TERMS) == formula
    fixed, table = design(right, {name: DATA.w, "b": DATA.b})
    assert fixed.names == ["Intercept", name, "b[T.q]", f"log({x})", f"{name}:b[T.q]"]
    assert_array_equal(fixed.matrix(table)[:, 1], DATA.w)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w + v", "one ~"),
        ("~ w", "a response"),
        ("z ~ w +", "missing"),
        ("z ~ .", "name each one"),
        ("cbind(a, b) ~ w", "no cbind"),
        ("z ~ te(x, y)", "field(x, y)"),
        ("z ~ feild(x, y)", "Did you mean 'field'?"),
        ("z ~ s(sqr(w))", "Did you mean 'sqrt'?"),
        ("z ~ log(s(w))", "no function 's'"),
        ("z ~ (w | g)", "(1 | g) + (0 + w | g)"),
        ("z ~ (1 + w | g)", "(1 | g) + (0 + w | g)"),
        ("z ~ 1 | g", "brackets of its own"),
        ("z ~ w + v | g", "brackets of its own"),
        ("z ~ (1 | a + b)", "(1 | a:b)"),
        ("z ~ w:s(v)", "by=w"),
        ("z ~ w*(1 | g)", "by=w"),
        ("z ~ w - offset(v)", "subtracted"),
        ("z ~ s(w, k=3, m=1) + s(w, m=1, k=3)", "twice"),
        ("z ~ (1 | a/b) + (1 | a)", "(1 | a) twice"),
        ("z ~ (1 | a:b) + (1 | b:a)", "twice"),
        ("z ~ s(w, k=3, k=4)", "k twice"),
        ("z ~ s(w, 5)", "constant 5"),
        ("z ~ s(w, k=[v])", "only numbers"),
        ("z ~ w^2", "I(w ** 2)"),
        ("z ~ 2*w", "I(...)"),
        ("z ~ w > 1", "I(w > 1)"),
        ("z ~ sea depth", "backticks"),
        ("z ~ log(w", "does not close"),
        ("z ~ log(w, 2)", "takes 1 argument"),
        ("z ~ poly(w, 11)", "from 1 to 10"),
        ("z ~ poly(w, degre=2)", "Did you mean 'degree'?"),
        ("z ~ w.mean()", "attribute access"),
        ("z ~ log(w).real", "attribute access"),
        ("z ~ w.__class__", "special names"),
        ("z ~ I(w[0])", "subscripts"),
        ("z ~ I(lambda: w)", "no lambda"),
        ("z ~ s(w, by=lambda x: x)", "no lambda"),
        ("z ~ {w + 1}", "{...}"),
        (None, "is a text"),
    ],
)
def test_a_bad_formula_is_refused_by_its_cause(text, message):
    with refused(message):
        parse(text, TERMS)


def many(pattern, count, joint=" + "):
    return joint.join(pattern.format(i) for i in range(count))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("w + " * 3000 + "w", "limit is 10,000"),
        ("w" + "+w" * 4000, "more than 400"),
        (many("x" * 47 + "{}", 195, "+"), "limit is 10,000"),  # once it is written out with spaces
        ("(" * 4000 + "w" + ")" * 4000, "50 deep"),
        ("I(" + "-" * 9000 + "w)", "50 deep"),
        ("I(" + "w+" * 4000 + "w)", "50 deep"),
        ("I(" + "w&" * 4000 + "w)", "50 deep"),
        (many("s(x{})", 21), "limit is 20"),
        (f"(1 | {many('x{}', 1000, '/')})", "limit is 20"),
        (many("x{}", 201), "limit is 200"),
        (many("x{}", 1000, "*"), "limit is 200"),
        (many("x{}", 1000, ":"), "10 factors"),
        (f"({many('x{}', 30)})**20", "limit is 200"),
        (f"({many('x{}', 200)})**20", "limit is 200"),
        (many("x{}", 7, "*") + "*x0" * 2000, "products"),
        ("s(w, k=9**9**9)", "infinite"),
        ("s(w, k=" + "9" * 5000 + ")", "too large"),
    ],
    ids=lambda text: text[:20],
)
def test_limits_are_met_before_the_work(right, message):
    start = time.process_time()
    with refused(message):
        parse(f"z ~ {right}", TERMS)
    assert time.process_time() - start < 1


def test_a_high_power_of_a_short_sum_is_within_the_limits():
    assert len(parse(f"z ~ ({many('x{}', 7)})**20", TERMS).expanded[1]) == 2**7 - 1


ALPHABET = string.printable + "\0é²٣−\u2028"
WORDS = [*"()[]+-*/:|~,=^%&<.`' 012wabkt", "**", "||", "==", "'p'", "pi", "None", "1e308", "by="]
WORDS += [f"{name}(" for name in [*FUNCTIONS, "s", "offset"]]
SHAPES = ["{}+{}", "{}-{}", "{}*{}", "{}:{}", "{}/{}", "({})", "({})**2", "({}|{})", "({}||{})"]
SHAPES += ["I({}=={})", "s({},by={})", "offset({})", *(name + "({})" for name in FUNCTIONS)]
WELL_FORMED = st.recursive(
    st.sampled_from([*"wvabkt01", "flag", "'p'"]),
    lambda part: st.builds(str.format, st.sampled_from(SHAPES), part, part),
    max_leaves=6,
)


@settings(max_examples=100)
@given(st.text(ALPHABET) | st.lists(st.sampled_from(WORDS)).map("".join) | WELL_FORMED)
def test_any_text_is_understood_or_refused(right):
    try:
        formula = parse(f"z ~ {right}", TERMS)
    except InputError:
        return
    assert parse(str(formula), TERMS) == formula
    try:
        matrix = FixedEffects(formula, TABLE).matrix(TABLE)
    except InputError:
        return
    assert np.isfinite(matrix).all()


def test_no_formula_runs_python(tmp_path, monkeypatch):
    def only_trees(source, name, mode, flags=0, *others, **options):
        assert flags & ast.PyCF_ONLY_AST
        return real_compile(source, name, mode, flags, *others, **options)

    code = f"open({str(tmp_path / 'mark')!r}, 'w')"
    codes = [code, f"eval({code!r})", f"__import__('io').{code}", f"(lambda: {code})()"]
    places = ["{} ~ w", "z ~ {}", "z ~ a:I({})", "z ~ {{{}}}", "z ~ s(w, k={})", "z ~ (1 | {})"]
    design("a*b")  # imports do run Python
    real_compile = compile
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "compile", only_trees)
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, None)
        for text in (place.format(one) for place in places for one in codes):
            with pytest.raises(InputError):
                parse(text, TERMS)
        fixed, table = design(f"`{code}`*poly(w, 2)", {code: [code, "b", "b"], "w": [1, 2, 4]})
        assert fixed.matrix(table).shape == (3, 6)
    assert not any(tmp_path.iterdir())


# Fixed effects


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "w + v + w - 1",
        "w:v + log(w) + I(w**2) + flag",
        "a*b*c",
        "0 + a + b",
        "0 + w:a",
        "a:b",
        "a:b:c + a:w - 1",
        "a/b/w",
        "(a + b)/w",
        "b*w:a",
        "(a + b + w + v)**3 - b:a",
        "a + (b - a)",
        "C(k)*c",
        "center(w) + scale(log(v)):b",
        "poly(w, 3)*a + poly(v, degree=2):poly(z)",
    ],
)
def test_the_matrix_is_formulaics(right):
    fixed, table = design(right)
    expected = formulaic.model_matrix(right, DATA)
    spec = expected.model_spec
    assert fixed.names == [*expected.columns]
    assert fixed.has_intercept == ("Intercept" in fixed.names)
    assert [*fixed.terms.values()] == [*spec.term_slices.values()]
    assert_allclose(fixed.matrix(table), expected.astype(float), atol=1e-12)
    new = DATA.iloc[[7, 3]].assign(w=[0.5, 3.0])
    assert_allclose(fixed.matrix(table.like(new)), spec.get_model_matrix(new).astype(float))
    assert fixed.matrix(table.like(DATA[:0])).shape == (0, len(fixed.names))


def test_poly_is_rs_and_stays_orthonormal_far_from_zero():
    fixed, table = design("0 + poly(w, 2)", {"w": [1, 2, 3, 4, 5]})
    contrasts = np.array([[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2]]).T / np.sqrt([10, 14])
    assert_allclose(fixed.matrix(table), contrasts, atol=1e-15)
    fixed, table = design("0 + poly(w, 10)", {"w": 5e6 + DATA.w})
    assert_allclose(fixed.matrix(table).T @ fixed.matrix(table), np.eye(10), atol=1e-10)


def test_levels_keep_their_order_and_may_be_given_a_reference():
    data = {"g": pd.Categorical([*"bab"], [*"cba"]), "k": [10.0, 2.0, 33.0]}
    assert design("g + C(k)", data)[0].names[1:] == ["g[T.a]", "C(k)[T.10]", "C(k)[T.33]"]
    fixed, table = design("C(k, reference=33)", data)
    assert_array_equal(fixed.matrix(table), [[1, 0, 1], [1, 1, 0], [1, 0, 0]])
    assert_array_equal(fixed.matrix(table.like({"k": [2]})), [[1, 1, 0]])
    assert design("0", data)[0].matrix(table).shape == (3, 0)


def test_a_new_level_is_refused_by_name():
    fixed, table = design("a")
    with pytest.raises(InputError, match=r"level 'pot'.* row 1\b.*\(1 \| a\)"):
        fixed.matrix(table.like({"a": ["net", "pot"]}))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("W", "Did you mean 'w'?"),
        ("log(a)", "'a' is text"),
        ("log(k - 2)", f"log(k - 2) is infinite or undefined in rows {(DATA.k == 2).argmax()},"),
        ("I(w * 9**9**9)", "9 ** 9 ** 9 is infinite"),
        ("I(w * 1e200):I(v * 1e200)", "infinite"),
        ("I(a == 'trawls')", "Did you mean 'trawl'?"),
        ("I(a < 'net')", "only == and !="),
        ("I(t < 'soon')", "must be dates"),
        ("month(w)", "needs dates"),
        ("scale(0 * w)", "does not vary"),
        ("poly(k, 3)", "more than 3 distinct"),
        ("log(poly(w, 2))", "several columns"),
        ("C(a, reference='nett')", "Did you mean 'net'?"),
        ("C(w > 0)", "only the level"),
        ("C(w):C(v):C(z)", "(1 | w)"),
    ],
)
def test_a_bad_effect_is_refused_by_its_cause(right, message):
    with refused(message):
        fixed, table = design(right)
        fixed.matrix(table)


def test_the_size_of_the_design_is_limited():
    assert len(design("C(g)", {"g": np.arange(500)})[0].names) == 500
    with refused("501 columns"):
        design("C(g)", {"g": np.arange(501)})
    with refused("200,000,000 cells"):
        design("C(g)", {"g": np.arange(400_001) % 500})
    with refused("limit is 10,000,000"):
        table_of(w=np.broadcast_to(0.0, 10_000_001))


# Tables


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-w^2 + k %% 4 / 2", -(DATA.w**2) + DATA.k % 4 / 2),
        (
            "sin(2*pi*w) + cos(w) + tan(v)",
            np.sin(2 * np.pi * DATA.w) + np.cos(DATA.w) + np.tan(DATA.v),
        ),
        ("log2(w) * log10(v) - log1p(k)", np.log2(DATA.w) * np.log10(DATA.v) - np.log1p(DATA.k)),
        ("sqrt(abs(-k)) + exp(floor(w))", np.sqrt(DATA.k) + np.e),
        ("maximum(w, v) + minimum(w, v) + round(z, 1)", DATA.w + DATA.v + DATA.z.round(1)),
        ("I(a == 'net' | flag & k != 2)", (DATA.a == "net") | DATA.flag & (DATA.k != 2)),
        ("I(1.2 < w <= 1.6) + flag + TRUE", DATA.w.between(1.2, 1.6) * 1 + DATA.flag + 1),
        ("I(t >= '2020-06-01')", DATA.t >= "2020-06-01"),
        ("t", 18262 + np.arange(48) * 250 / 24),
        ("100*year(t) + month(t)", DATA.t.dt.strftime("%Y%m").astype(int)),
        ("100*dayofyear(t) + hour(t)", DATA.t.dt.strftime("%j%H").astype(int)),
    ],
)
def test_expressions(text, expected):
    assert_allclose(TABLE.numbers(expression(text)), np.asarray(expected, float))


def test_a_table_shares_no_memory_with_its_input_or_output():
    data = DATA.set_index(DATA.k).copy()
    table = Table.read(data, ["w", "c", "t"])
    data.iloc[0] = data.iloc[1]
    table.numbers(column("w"))[:] = 0
    assert [*table.frame.columns] == ["w", "c", "t"]
    assert table.frame.index.equals(pd.RangeIndex(48))
    assert_array_equal(table.frame, DATA[["w", "c", "t"]])


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.astype(object),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.to_records(),
        pa.Table.from_pandas,
    ],
)
def test_other_kinds_of_table(convert):
    names = ["w", "a", "k", "flag", "t"]
    pd.testing.assert_frame_equal(Table.read(convert(DATA[names]), names).frame, TABLE.frame[names])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"w": [1, np.nan, 2, None]}, "'w' has no value in rows 1, 3"),
        ({"w": ["a", None]}, "no value in row 1"),
        ({"w": np.ma.array([1, 2], mask=[1, 0])}, "no value in row 0"),
        ({"w": [1, np.inf]}, "infinite in row 1"),
        ({"w": np.ones((2, 2))}, "one number, text or date"),
        ({"w": [[1], [2]]}, "one number, text or date"),
        ({"w": [1j]}, "one number, text or date"),
        ({"w": ["x" * 501]}, "500 characters"),
        (pd.DataFrame([[1, 2]], columns=["w", "w"]), "2 columns called 'w'"),
        (np.ones((2, 2)), "data frame"),
    ],
)
def test_bad_data_are_refused_by_their_cause(data, message):
    with refused(message):
        Table.read(data, ["w"])


def test_columns_must_be_equally_long():
    with refused("'w' has 2, 'v' has 1"):
        table_of(w=[1, 2], v=[1])


def test_labels_do_not_depend_on_types_or_other_rows():
    def labels(values):
        return table_of(g=values).labels(column("g")).tolist()

    assert labels([3, 0]) == labels([3.0, -0.0]) == labels(pd.Categorical([3.0, 0])) == ["3", "0"]
    assert labels([3, 3.0, "3", "x"]) == ["3", "3", "3", "x"]
    assert len(set(labels([2**60, 2**60 + 1]))) == len(set(labels([2**63, 2**63 + 1]))) == 2
    assert labels(DATA.t[:2]) == ["2020-01-01", "2020-01-11T10:00:00"]
    assert labels([datetime.date(2020, 1, 1)]) == ["2020-01-01"]
    pairs = table_of(a=["x:y", "x", "x\\", "x"], b=["z", "y:z", ":z", "\\:z"])
    assert len(set(pairs.labels(expression("a:b")))) == 4


def test_dates_with_a_zone_are_in_utc():
    table = table_of(t=pd.to_datetime(["1970-01-02 01:00+01:00"]))
    assert table.numbers(column("t")) == 1
    assert table.clock(column("t")).zoned
    assert table.is_dates(column("t")) and not table.is_dates(expression("year(t)"))
    assert table.like({"t": ["1970-01-03T12:00Z"]}).numbers(column("t")) == 2.5


def test_new_rows_have_the_fitted_kinds_and_state():
    scaled = expression("scale(w)")
    expected = TABLE.numbers(scaled)
    assert_array_equal(TABLE.take(DATA.flag).numbers(scaled), expected[DATA.flag])
    assert_array_equal(TABLE.take([0]).like(DATA[5:7], ["w"]).numbers(scaled), expected[5:7])
    assert len(TABLE.take([])) == 0
    assert table_of(g=pd.Categorical([1, 2])).like({"g": [3.0]}).labels(column("g")) == ["3"]
    for name, values in {"w": ["a"], "a": [1.0], "t": [1.0], "k": DATA.t}.items():
        with refused(f"{name!r} held"):
            TABLE.like({name: values}, [name])


def test_typical_values_make_a_row():
    fixed, table = design("w + a + C(k) + flag + t")
    typical = table.typical(fixed.discrete)
    modes = DATA[["a", "k", "flag"]].mode().iloc[0].to_dict()
    assert typical == {"w": pytest.approx(DATA.w.mean()), "t": DATA.t.mean(), **modes}
    assert fixed.matrix(table.like(typical | {"w": [1, 2, 3]})).shape == (3, len(fixed.names))


@pytest.mark.parametrize(
    ("text", "function", "direction"),
    [
        ("z", lambda z: z, 1),
        ("log(z + 1) / w", lambda z: np.log1p(z) / 2, 1),
        ("-log10(z)", lambda z: -np.log10(z), -1),
        ("1 / z", lambda z: 1 / z, -1),
        ("I(z^-0.5 * (1 - w))", lambda z: -(z**-0.5), 1),
    ],
)
def test_detection_limits_are_transformed(text, function, direction):
    table = table_of(z=["<0.5", " < 0.5", "≤1", "<=1e0", 3, "4.5", ">9"], w=2)
    values, sides = table.response(expression(text))
    assert_allclose(values, function(np.array([0.5, 0.5, 1, 1, 3, 4.5, 9])))
    assert_array_equal(sides, direction * np.array([-1, -1, -1, -1, 0, 0, 1]))


def test_responses_without_limits_and_with_bad_ones():
    assert TABLE.response(column("z"))[1] is None
    assert table_of(z=["1", "2"]).response(column("z"))[1] is None
    assert_array_equal(TABLE.response(expression("I(b == 'p')"))[0], DATA.b == "p")
    with refused("'ND' in row 1"):
        table_of(z=["<1", "ND"]).response(column("z"))
    for text in ["sin(z)", "z - log(z)", "I(z > 1)", "(z - 3)**2", "0 * z"]:
        with refused("only rise or only fall"):
            table_of(z=["<1", "2"]).response(expression(text))


def test_a_table_survives_saving():
    data = DATA.assign(zoned=DATA.t.dt.tz_localize("Etc/GMT+3"))
    table = Table.read(data, data.columns)
    document, arrays = table.to_arrays()
    assert all(re.fullmatch(r"column_\d", k) and v.dtype.kind in "bif" for k, v in arrays.items())
    loaded = Table.from_arrays(json.loads(json.dumps(document)), arrays)
    pd.testing.assert_frame_equal(loaded.frame, table.frame, check_exact=True)


@pytest.mark.parametrize(
    ("entry", "array"),
    [
        ({}, [0, 2]),
        ({}, [0, -1]),
        ({}, [0]),
        ({}, [0.0, 1.0]),
        ({"levels": ["a", "a"]}, [0, 1]),
        ({"levels": "ab"}, [0, 1]),
        ({"levels": [1, 2]}, [0, 1]),
        ({"name": 1}, [0, 1]),
        ({"kind": "code"}, [0, 1]),
        ({"kind": "numbers"}, [0, np.nan]),
        ({"kind": "dates"}, [0, 1]),
        ({"kind": "dates", "zoned": False}, [0, -(2**63)]),
    ],
)
def test_a_damaged_table_is_refused(entry, array):
    document, _ = table_of(g=["a", "b"]).to_arrays()
    document["columns"][0] |= entry
    with pytest.raises(ValueError):
        Table.from_arrays(document, {"column_0": np.array(array)})
