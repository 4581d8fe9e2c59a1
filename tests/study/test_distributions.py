"""Distributions, fields and copulas as a study or its table writes them."""

import csv
import io
import json

import numpy as np
import pytest

import surrogel as sg
from surrogel.cli import main
from surrogel.study.changes import read_changes
from surrogel.study.reader import read_study

HEAD = """[let]
A = "d^2"
[variables]
d = 3
H = { distribution = "weibull", mean = 2.5, cov = 0.6 }
"""
GUMBEL = sg.Gumbel(quantiles={0.98: 30, 0.998: 41})
N = sg.Normal(mean=1, std=2)
NORMAL = 'distribution = "normal", mean = 1, std = 2'


@pytest.fixture
def study(tmp_path):
    def write(text, margin="X - H"):
        (tmp_path / "study.toml").write_text(f'limit_state = "{margin}"\n{HEAD}{text}\n', "utf-8")
        return read_study(tmp_path / "study.toml")

    return write


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        (
            'distribution = "lognormal", nominal = 355, fractile = "5%", cov = 0.07',
            sg.LogNormal(nominal=355, fractile=0.05, cov=0.07),
        ),
        (
            'distribution = "normal", nominal = "10 * A", bias = 1.05, cov = 0.1',
            sg.Normal(mean=94.5, cov=0.1),
        ),
        (
            'distribution = "lognormal", Median = 0.8, dispersion = 0.4',
            sg.LogNormal(median=0.8, dispersion=0.4),
        ),
        ('distribution = "gumbel", quantiles = { 0.98 = 30, 0.998 = 41 }', GUMBEL),
        ('distribution = "gumbel", quantiles = { "98%" = 30, "0.998" = "32 + A" }', GUMBEL),
        ('distribution = "gumbel", quantiles = [[0.98, 30], [0.998, 41]]', GUMBEL),
        (f"{NORMAL}, median = 1.01, nominal = 2, bias = 0.5", N),
        (f"{NORMAL}, lower = 0, maximum_of = 50", sg.Maximum(sg.Truncated(N, lower=0), 50)),
        (f'{NORMAL}, minimum_of = "d"', sg.Minimum(N, 3)),
        (
            'distribution = "discrete", values = [1, 2], probabilities = ["25%", 0.75]',
            sg.Discrete([1, 2], [0.25, 0.75]),
        ),
        (
            f'distribution = "mixture", weights = [0.1, 0.9], '
            f'laws = [{{ {NORMAL} }}, {{ distribution = "exponential", mean = "d" }}]',
            sg.Mixture([N, sg.Exponential(mean=3)], [0.1, 0.9]),
        ),
        (
            f'{NORMAL}, points = [0, 1, 3], length = "d", kernel = "Gaussian"',
            sg.RandomField(N, [0, 1, 3], 3, "squared_exponential"),
        ),
    ],
)
def test_a_study_gives_the_distribution_that_python_does(study, text, distribution):
    assert repr(study(f"X = {{ {text} }}").problem.variables["X"]) == repr(distribution)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('distribution = "normal", nominal = 3, cov = 0.1', "fractile or bias"),
        (f"{NORMAL}, nominal = 3, fractile = 0.05", "nominal is 3, but the mean and the spread"),
        ('distribution = "normal", mean = "2 * dd", std = 1', "Did you mean 'd'"),
        ('distribution = "normal", mean = "10-12", std = 1', "not a number"),
        ('distribution = "normal", mean = 1, std = "H - 2"', "has no distribution at H"),
        ('distribution = "normal", mean = "X", std = 1', "not a variable"),
        ('distribution = "normal", mean = "n/a", std = 1', "not a number"),
        ('value = "2 * H"', r"Move this formula to \[let\]"),
        ('value = "X + 1"', "circle"),
        (f"{NORMAL}, length = 2", "both points and length"),
        (f"{NORMAL}, points = {{ from = 0, to = 1, count = 1e9 }}, length = 2", "limit"),
        (f"{NORMAL}, values = [1, 2]", "values and probabilities are only for"),
        ('distribution = "discrete", values = [1, 2], mean = 3', "does not take the key mean"),
        ('distribution = "discrete", values = ["a", "b"]', "has labels"),
        ('given = "H", cases = { a = { mean = 1 } }', "but H is not discrete"),
        ('distribution = "gumbel", quantiles = [30, 41]', "Write quantiles"),
    ],
)
def test_a_mistake_is_named_with_its_line(study, text, words):
    with pytest.raises(sg.InputError, match=rf"study.toml, line \d.*{words}"):
        study(f"X = {{ {text} }}")


def test_formulas_of_random_variables_and_cases_make_conditional_distributions(study):
    found = study(
        'X = { distribution = "lognormal", median = "d + 2 + H", dispersion = 0.15, unit = "s" }\n'
        'soil = { dist = "discrete", values = ["clay", "01"], probabilities = [0.3, 0.7] }\n'
        'c = { given = "soil", distribution = "normal", std = 1, '
        'cases.clay.mean = "X", cases.01.mean = 0 }\n'
        '[correlation]\n"H, e" = { copula = "Student-t", tau = 0.5, df = 4 }\n'
        f"[variables.e]\n{NORMAL.replace(', ', chr(10))}",
        "c + e",
    ).problem
    variables = {
        "H": sg.Weibull(mean=2.5, cov=0.6),
        "X": sg.Conditional(lambda H: sg.LogNormal(median=5 + H, dispersion=0.15)),
        "soil": sg.Discrete({"clay": 0.3, "01": 0.7}),
        "c": sg.Conditional(lambda soil, X: sg.Normal(mean=X * (soil == "clay"), std=1)),
        "e": N,
    }
    same = sg.Problem(
        variables, lambda c: c, correlation={("H", "e"): sg.Copula("student", 0.5, 4)}
    )
    u = np.random.default_rng(0).standard_normal((50, 5))
    assert found.joint.to_x(u) == pytest.approx(same.joint.to_x(u))
    assert found.variables["X"].unit == "s"


TABLE = """\
Name,Distribution,Mean,CoV,Characteristic value,Fractile,Quantiles,Values,Unit,Length,Remarks
X,lognormal,,7%,355,5%,,,MPa,,S355
W,gumbel,,,,,0.98: 30; 0.998: 41,,m/s,,
G,normal,4 * span,0.1,,,,,kN,,
n,discrete,,,,,,2; 3,,,
span,constant,,,5,,,,m,5,=1+1
"""


@pytest.mark.usefixtures("no_report")
def test_a_table_of_variables(study, tmp_path, capsys):
    (tmp_path / "table.csv").write_text(TABLE)
    with pytest.warns(sg.SurrogelWarning, match="column 'Length' are not used"):
        found = study('table = "table.csv"', "X - W * n - 8 * G - H")
    distributions = [
        sg.LogNormal(nominal=355, fractile=0.05, cov=0.07),
        GUMBEL,
        sg.Normal(mean=20, std=2),
        sg.Discrete([2, 3]),
        5,
    ]
    assert repr(list(found.problem.variables.values())[:5]) == repr(distributions)
    assert main(["run", str(found.path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["inputs"]["units"] == {"X": "MPa", "W": "m/s", "G": "kN", "span": "m"}
    assert result["inputs"]["notes"] == {"X": "S355", "span": "=1+1"}
    assert result["partial_factors"] == {"X": pytest.approx(355 / result["design_values"]["X"])}


@pytest.mark.parametrize(
    ("text", "change", "distribution"),
    [
        (
            "nominal = 9, fractile = 0.05, cov = 0.1",
            "X.cov=0.2",
            sg.Gumbel(nominal=9, fractile=0.05, cov=0.2),
        ),
        (
            "nominal = 9, fractile = 0.05, cov = 0.1",
            "X.nominal=8",
            sg.Gumbel(nominal=8, fractile=0.05, cov=0.1),
        ),
        ("nominal = 9, fractile = 0.05, cov = 0.1", "X.mean=12", sg.Gumbel(mean=12, cov=0.1)),
        (
            "nominal = 9, bias = 1.1, cov = 0.1",
            "X.fractile=0.9",
            sg.Gumbel(nominal=9, fractile=0.9, cov=0.1),
        ),
        (
            "mean = 10, cov = 0.1, nominal = 8, bias = 1.25",
            "X.nominal=4",
            sg.Gumbel(mean=5, cov=0.1),
        ),
        ("quantiles = { 0.98 = 30, 0.998 = 41 }", "X.std=3", sg.Gumbel(mean=GUMBEL.mean, std=3)),
        ("quantiles = { 0.98 = 30, 0.998 = 41 }", "X.mean=3", sg.Gumbel(mean=3, std=GUMBEL.std)),
        (
            "quantiles = { 0.98 = 30, 0.998 = 41 }",
            "X.distribution=normal",
            sg.Normal(quantiles={0.98: 30, 0.998: 41}),
        ),
        ("mean = 1, std = 2", "X.quantiles={0.98=30, 0.998=41}", GUMBEL),
        (
            "mean = 1, std = 2, maximum_of = 5",
            "X.maximum_of=50",
            sg.Maximum(sg.Gumbel(mean=1, std=2), 50),
        ),
    ],
)
def test_what_if_keeps_the_rest_as_it_was_written(study, text, change, distribution):
    changed, _ = read_changes(study(f'X = {{ distribution = "gumbel", {text} }}'), [change])
    assert repr(changed["X"]) == repr(distribution)


def test_what_if_changes_a_copula(study):
    _, pairs = read_changes(study(f"X = {{ {NORMAL} }}"), ['X,H={copula="frank", tau=0.2}'])
    assert pairs == {("X", "H"): sg.Copula("frank", 0.2)}


def test_a_formula_of_a_field_and_its_points_from_a_grid_or_a_file(study, tmp_path):
    (tmp_path / "mesh.csv").write_text("node;Y;X\n1;0;0\n2;2,5;0\n3;0;1\n4;2,5;1\n")
    grid = "{ from = [0, 0], to = [1, 2.5], count = [2, 2] }"
    for points in (grid, '"mesh.csv"', "[[0, 0], [0, 2.5], [1, 0], [1, 2.5]]"):
        problem = study(
            f"X = {{ {NORMAL}, points = {points}, length = [1, 5] }}", "X + mean(X) + 9 - H"
        ).problem
        assert problem.variables["X"].points.tolist() == [[0, 0], [0, 2.5], [1, 0], [1, 2.5]]
    same = sg.Problem(problem.variables, lambda X, H: X.min() + X.mean() + 9 - H)
    assert (
        sg.monte_carlo(problem, max_calls=999, rng=0).pf
        == sg.monte_carlo(same, max_calls=999, rng=0).pf
        > 0
    )


@pytest.mark.usefixtures("no_report")
def test_ask_and_tell_with_labels_and_a_field(tmp_path, capsys):
    (path := tmp_path / "study.toml").write_text(
        f"[variables]\nf = {{ {NORMAL}, points = [0, 1, 2], length = 2 }}\n"
        'k = { distribution = "discrete", values = ["007", "=Big"] }\n'
    )
    told = 0
    for _ in range(3):
        main(["ask", str(path), "-n", "6"])
        header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
        assert header == ["f[0]", "f[1]", "f[2]", "k", "g"]
        assert {row[3] for row in rows} <= {"007", "'=Big"}
        # As a spreadsheet gives them back.
        rows = [
            [
                *(f"{float(v):.5f}" for v in row[:3]),
                row[3].lstrip("0'").upper(),
                6 + len(row[3]) - float(row[1]),
            ]
            for row in rows
        ]
        (tmp_path / "runs.csv").write_text(
            "\n".join(",".join(map(str, row)) for row in [header, *rows])
        )
        main(["tell", str(path), str(tmp_path / "runs.csv"), "--json"])
        result, told = json.loads(capsys.readouterr().out), told + len(rows)
    assert (result["calls"], result["reused"]) == (told, 0)
    assert result["pf"] == pytest.approx(0.5 * (3.167e-5 + 2.867e-7), rel=0.1)


def test_a_table_from_the_literature_with_lists_in_most_of_its_cells(study, tmp_path):
    (tmp_path / "table.csv").write_text(
        "Loads,,,,,,\nname,distribution,mean,cov,bias,nominal,values\n"
        "X,normal,10.5,0.1,1.05,,\nY,normal,390,0.1,,S355,\nL,constant,52,0,,50,\n"
        "a,discrete,,,,,1; 2\nb,discrete,,,,,x; y\nc,discrete,,,,,0.5; 2\n"
    )
    with pytest.warns(sg.SurrogelWarning, match="'S355' is not a number|does not use"):
        found = study('table = "table.csv"').problem.variables
    assert (found["X"].nominal, found["Y"].nominal, found["L"]) == (pytest.approx(10), None, 52)
    assert [found[name].values for name in "abc"] == [(1, 2), ("x", "y"), (0.5, 2)]


def test_a_uniform_variable_may_be_stated_by_two_quantiles(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        'limit_state = "R"\n[variables]\n'
        'R = { distribution = "uniform", quantiles = { 0.1 = 6, 0.9 = 14 } }'
    )
    assert sg.load_study(path).problem.variables["R"].support == pytest.approx((5, 15))
