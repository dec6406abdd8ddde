from tests.robustfit.checker.archives import packed, unpacked


def test_a_fit_writes_a_certificate_and_check_confirms_it(run, stars, data_dir, tmp_path):
    fit = run("fit", *stars, "--verify", "--certificate", "stars.cert", "--report", "stars.html")
    assert fit.status == 0 and "robustfit check stars.cert" in fit.words
    assert "robustfit check stars.cert" in (tmp_path / "stars.html").read_text(encoding="utf-8")
    checked = run("check", "stars.cert", "--data", stars[0])
    assert checked.status == 0 and "is valid" in checked.words and "Not checked" in checked.out
    document = run("check", "stars.cert", "--json").json
    assert document["valid"] and document["outliers"] == document["claim"]["outliers"]
    other = run("check", "stars.cert", "--data", data_dir / "hbk.csv")
    assert other.status == 1 and "other data" in other.words
    assert run("check", "stars.cert", "--data", "missing.csv").status == run("check", stars[0]).status == 2
    assert run("fit", *stars, "--verify", "--certificate", stars[0]).status == 2


def test_a_false_claim_has_status_1_and_its_text_cannot_steer_the_terminal(run, tmp_path):
    assert run("minimize", "x^4 - 4*x^2", "--bounds", "-9:9", "--certificate", "c").status == 0
    parts = unpacked(tmp_path / "c")
    parts["claim"]["model"] += " # \x1b[2J"
    valid = run("check", packed(tmp_path / "c", parts))
    assert valid.status == 0 and "\x1b" not in valid.out
    parts["claim"]["minimizers"].pop()
    refused = run("check", packed(tmp_path / "c", parts), "--json")
    assert refused.status == 1 and "x = 1.414" in refused.json["reason"]
