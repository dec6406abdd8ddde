"""Each command on a published case, and on bad input."""

import io
import math
from pathlib import Path

import pytest

CLOSED_FORM = "d = sqrt((p1 - p2 + p3)^2 + 4*p1*p2); s = p1 + p2 + p3; y ~ p1/d*(exp((d - s)*t/2) - exp(-(d + s)*t/2))"
DECAY = "x' = -k*x; x(0) = 1"


def holds(ends, value):
    return ends[0] <= value <= ends[1]


def test_the_stars(run, stars):
    plain = run("fit", *stars)
    assert (plain.status, plain.err) == (0, "")
    assert "4 of the 47 rows are outliers: rows 11, 20, 30 and 34." in plain.out
    assert run("fit", *stars, "--json").json["outliers"] == [11, 20, 30, 34]


def test_the_dead_sensor(run, data_dir):
    result = run("fit", data_dir / "two_compartment_dead_sensor.csv", CLOSED_FORM, "--bounds", "0.01:1", "--json")
    assert result.json["outliers"] == [6, 7, 8]


def test_a_verified_fit_explains_its_twins(run, data_dir):
    Path("model.txt").write_text(CLOSED_FORM)
    result = run("fit", data_dir / "two_compartment.csv", "model.txt", "--method=ls", "--bounds=0.01:1", "--verify")
    assert result.status == 0
    for words in ("Proved: the global minimum is about 6.72177", "2 clusters", "twins", "robustfit identify"):
        assert words in result.words


def test_an_unfinished_proof_is_printed_and_exits_with_3(run, data_dir):
    result = run("fit", data_dir / "hbk.csv", "Y ~ .", "--method", "lts", "--verify", "--max-boxes", "50")
    assert result.status == 3
    assert "The proof is incomplete" in result.out
    assert "Proved: the global" not in result.out


def test_a_fit_that_does_not_converge_exits_with_3(run, data_dir):
    flags = "--method ls --solver gradient --max-iterations 1 --start a=9,b=0.001".split()
    result = run("fit", data_dir / "enzyme.csv", "y ~ a*t/(b + t)", *flags)
    assert result.status == 3
    assert "did not converge" in result.out


def test_weights_and_fixed_parameters(run, data_dir):
    flags = "--method ls --sigma s1 --fix c=0 --start a=1 --start b=pi/4 --bounds a=0:,b=0:10 --json".split()
    params = run("fit", data_dir / "enzyme.csv", "y ~ a*t/(b + t) + c", *flags).json["params"]
    assert params == pytest.approx({"a": 0.3619387, "b": 0.6255692, "c": 0}, rel=1e-6)


def test_a_messy_file_on_standard_input(run, monkeypatch):
    text = "Run 4\nX;Y\n1;1,5\n2;-\n3;3,5\n4;4,5\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    result = run("fit", "-", "y ~ x", "--method", "ls", "--json")
    assert list(result.json["params"].values()) == pytest.approx([0.5, 1])
    assert result.json["dropped"] == [2]
    for detected in ("UTF-16", "semicolons", "decimal comma", "row 2"):
        assert detected in result.err


def test_a_flag_settles_what_is_ambiguous(run):
    Path("d.csv").write_text('x,y\n1,"1,100"\n2,"2,100"\n3,"3,100"\n')
    assert "--decimal" in run("fit", "d.csv", "y ~ x").err
    assert run("fit", "d.csv", "y ~ x", "--decimal", "point", "--json").json["params"]["x"] == pytest.approx(1000)


def test_groups(run):
    Path("d.csv").write_text("g,x,y\na,1,2\na,2,4\na,3,6\nb,1,1\nc,1,3\nc,2,6\nc,3,9\n")
    result = run("fit", "d.csv", "y ~ x", "--method", "ls", "--by", "g", "--table", "groups.csv", "--out", "rows.csv")
    assert result.status == 3
    assert "Not fitted: b." in result.out
    assert [line.split(",")[0] for line in Path("groups.csv").read_text().splitlines()] == ["group", "a", "b", "c"]
    assert ["dropped" in line for line in Path("rows.csv").read_text().splitlines()].index(True) == 4


@pytest.mark.parametrize("expression", ["x^4 - 4*x^2", "-x^2*(4 - x^2)"])
def test_minimize(run, expression):
    proof = run("minimize", expression, "--bounds", "-10:10", "--json").json
    assert proof["status"] == "proved"
    assert holds(proof["minimum"], -4)
    for cluster, sign in zip(proof["minimizers"], (-1, 1), strict=True):
        assert holds(cluster["box"]["x"], sign * math.sqrt(2))


def test_minimize_with_constraints_and_open_ends(run):
    flags = ["--bounds", "0:", "--constraints", "x*y >= 4", "--constraints", "x = y", "--constraint-tol", "1e-9"]
    proof = run("minimize", "x + y", *flags, "--no-all-minimizers", "--json").json
    assert proof["status"] == "proved" and proof["minimum"] == pytest.approx([4, 4], abs=1e-5)
    assert (proof["constraints"], proof["constraint_tol"], proof["all_minimizers"]) == (
        ["x*y >= 4", "x = y"],
        1e-9,
        False,
    )
    touching = run("minimize", "x", "--bounds", "0:1", "--constraints", "(x - 0.1)^2 <= 0")
    assert touching.status == 3 and "--constraint-tol 1e-8" in " ".join(touching.err.split())


def test_roots_and_pave(run):
    roots = run("roots", "-x^2 + 2 = 0; y = x", "--bounds", "-3:3", "--json").json["roots"]
    assert [holds(root["box"]["y"], sign * math.sqrt(2)) for root, sign in zip(roots, (-1, 1), strict=True)] == [
        True
    ] * 2
    assert run("roots", "sin(x*y)", "--bounds", "-9:9", "--max-boxes", "9").status == 3
    flags = ["--target", "1:2,-1:", "--bounds", "-3:3", "--constraints", "x >= 0", "--xtol", "0.05", "--json"]
    paving = run("pave", "x^2 + y^2; y - 1", *flags).json
    assert 0.5 < paving["inner_volume"] < math.pi / 4 < paving["outer_volume"] < 1.1
    assert "not a range" in run("pave", "x", "--target", "1", "--bounds", "0:1").err


def test_infinite_ends_and_empty_domains(run):
    pole = run("minimize", "1/x", "--bounds", "x=-1:1", "--json")
    assert (pole.status, pole.json["minimum"][0]) == (3, "-inf")
    nowhere = run("minimize", "log(x)", "--bounds", "x=-2:-1")
    assert nowhere.status == 0
    assert "defined nowhere" in nowhere.out


def test_feasible(run):
    Path("d.csv").write_text("x,y\n1,2\n2,4\n3,60\n4,8\n")
    flags = ["d.csv", "y ~ a*x", "--bounds", "0:5", "--error", "0.4"]
    assert "no parameters within the bounds keep every row" in run("feasible", *flags).words
    result = run("feasible", *flags, "--outliers", "auto", "--out", "rows.csv", "--report", "set.html")
    assert result.status == 0
    assert "Proved: row 3 is an outlier" in result.words
    assert Path("rows.csv").read_text().splitlines()[3] == "3,60,3,outlier"
    assert run("feasible", *flags, "--outliers", "1", "--json").json["clusters"][0]["a"] == pytest.approx([1.9, 2.1])


def test_simulate(run):
    flags = ["--times", "0.1:0.3:0.1,5", "--bounds", "k=0.2:0.3"]
    result = run("simulate", DECAY, *flags, "--json").json
    assert result["times"] == [0.1, 0.2, 0.3, 5]
    assert holds(result["states"]["x"][-1], math.exp(-1.25))
    assert "Proved" in run("simulate", DECAY, *flags, "--sensitivities", "--out", "x.csv", "--plot", "x.png").out
    assert Path("x.csv").read_text().startswith("t,x_lo,x_hi,dx/dk_lo,dx/dk_hi\n0.1,")


def test_a_blow_up_exits_with_3(run):
    result = run("simulate", "x' = x^2; x(0) = 1", "--times", "0.5,2", "--plot", "x.png")
    assert result.status == 3
    assert "[-inf, inf]" in result.out or ", inf]" in result.out


def test_identify_with_inputs_and_derived_quantities(run):
    model = "x' = -k*x + w(t); z' = a*b*x + u(t); x(0) = 1; z(0) = 0; y1 ~ x; y2 ~ z"
    result = run("identify", model, "--unknown-inputs", "w", "--derive", "gain = a*b", "--derive", "half = log(2)/k")
    for words in ("the input u", "function of time: the input w", "gain can be determined; half cannot"):
        assert words in result.words


def test_identify(run, data_dir):
    product = run("identify", "y ~ a*b*x", "--plot", "ab.png")
    for words in ("No data can determine a and b", "a*b", "no proof"):
        assert words in product.words
    data = ["--data", data_dir / "enzyme.csv", "--bounds", "0.01:5"]
    result = run("identify", "y ~ a*t/(b + t)", *data, "--report", "enzyme.html")
    assert result.status == 0
    assert "no twin" in result.words


def test_models(run):
    assert "michaelis_menten" in run("models").out
    assert "logistic4" in [entry["name"] for entry in run("models", "--json").json["models"]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["fit", "absent.csv", "y ~ x"], "does not exist"),
        (["fit", "y ~ x", "d.csv"], "data come first"),
        (["fit", "d.csv", "y ~ a*(x"], "^"),
        (["fit", "d.csv", "y ~ word"], "Row 2, column 'word': 'oops'"),
        (["fit", "d.csv", "y ~ x", "--method", "best"], "Unknown method"),
        (["fit", "d.csv", "y ~ a*x", "--start", "1"], "names no parameter"),
        (["fit", "d.csv", "y ~ a*x", "--start", "a=one"], "'one' is not a number"),
        (["fit", "d.csv", "y ~ a*x", "--start", "a=1,a=2"], "twice"),
        (["fit", "d.csv", "y ~ a*x", "--bounds", "a=1"], "not a range"),
        (["fit", "d.csv", "y ~ a*x", "--bounds", "a=nan:1"], "not a number"),
        (["fit", "d.csv", "y ~ x", "--table", "t.csv"], "--by"),
        (["fit", "d.csv", "y ~ x", "--h", "many"], "--h"),
        (["minimize", "x^2"], "bounds"),
        (["simulate", DECAY, "--times", "1:2", "--fix", "k=1"], "first:last:step"),
        (["simulate", DECAY, "--times", "0:1:1e-30", "--fix", "k=1"], "longer step"),
        (["feasible", "d.csv", "y ~ a*x", "--bounds", "0:1", "--error", "-1"], "negative"),
        (["identify", "y ~ a*x", "--sheet", "2"], "--data"),
    ],
)
def test_bad_input_exits_with_2(run, words, cause):
    Path("d.csv").write_text("x,y,word\n1,2,1\n2,3,oops\n3,5,2\n")
    result = run(*words)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
    assert result.err.count("Error") == 1


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["minimize", "x^2 + y^2", "--bounds", "x=0:1"], "as in --bounds y=0:1."),
        (["minimize", "(a*b - 2)^2", "--bounds", "1:4", "--max-boxes", "9"], "Raise --max-boxes."),
        (["simulate", "x' = -k*x; x(0) = 1", "--times", "1"], "such as --bounds k=0.1:1, or use --fix."),
        (["identify", "y ~ a*exp(-k*depth)"], "as in --inputs depth,"),
        (["fit", "line.csv", "y ~ x", "--max-boxes", "9"], "Without --verify there is no search, so --max-boxes had"),
        (["fit", "line.csv", "y ~ exp(k*x)", "--verify"], "give --bounds k=0.03:4"),
        (["fit", "line.csv", "max_boxes ~ x"], "no column 'max_boxes'"),
        (["feasible", "line.csv", "y ~ a*x", "--bounds", "0:9", "--error", "0.01"], "(--outliers auto finds"),
    ],
)
def test_advice_names_flags_and_not_python_keywords(run, words, advice):
    Path("line.csv").write_text("x,y\n1,1\n2,2.2\n3,2.9\n4,4.1\n5,5.2\n")
    assert advice in run(*words).err


def test_a_misspelt_plot_is_refused_before_the_work(run, stars):
    result = run("fit", *stars, "--plot", "stars.png", "--kind", "residual")
    assert (result.status, result.out) == (2, "")
    assert "Did you mean 'residuals'" in result.err


@pytest.mark.parametrize(("name", "advice"), [("nope.csv", "Check the path"), ("stras.csv", "mean 'stars.csv'")])
def test_only_a_similar_file_is_suggested(run, name, advice):
    for other in ("eu.csv", "stars.csv"):
        Path(other).touch()
    assert advice in run("fit", name, "y ~ x").err


def test_per_gives_a_parameter_for_each_group(run, data_dir):
    flags = "--per", "Vm=state", "--bounds", "Vm=0:300,Vm[untreated]=0:160", "--method", "ls", "--json"
    found = run("fit", data_dir / "Puromycin_both.csv", "rate ~ michaelis_menten(conc)", *flags).json
    assert found["per"] == {"Vm": "state"} and found["params"]["Vm[untreated]"] == 160 < found["params"]["Vm[treated]"]
