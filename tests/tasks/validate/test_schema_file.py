"""`--schema FILE`: Pandera's YAML or JSON, which is kept with the run."""

import pandera.pandas
import pandera.polars
import polars as pl
import pytest

import fuzzyrules

PEOPLE = "age,sex,pet\n30,F,cat\n95,M,dog\n40,F,cat\n30,M,dog\n"
QUARANTINE = {"on_invalid": "quarantine", "max_invalid": 1}


def younger_than(limit, api=pandera.polars):
    columns = {"age": api.Column(float, api.Check.lt(limit)), "pet": api.Column(str)}
    return api.DataFrameSchema(columns)


@pytest.fixture
def source(tmp_path):
    (path := tmp_path / "people.csv").write_text(PEOPLE)
    return path


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "schema.yaml").write_text(younger_than(90).to_yaml())
    return path


@pytest.mark.parametrize("api", [pandera.polars, pandera.pandas])
@pytest.mark.parametrize("minimal", [True, False])
@pytest.mark.parametrize("form", ["yaml", "json"])
def test_the_flag_takes_what_pandera_writes(command, source, tmp_path, api, form, minimal):
    getattr(younger_than(90, api), f"to_{form}")(tmp_path / f"s.{form}", minimal=minimal)
    code, _, error = command("inspect", source, "--schema", f"s.{form}")
    assert code == 2
    assert "'age' fails less_than(90) 1×, first in row 2" in " ".join(error.split())


def test_indented_json_is_not_taken_for_yaml(source, file):
    file.write_text(younger_than(1e20).to_json(indent="\t"))  # YAML takes 1e+20 for text
    assert fuzzyrules.inspect(source, schema=file).rows == 4


def test_the_toml_key_is_relative_to_its_file(source, file, tmp_path):
    (config := tmp_path / "job.toml").write_text('source = "people.csv"\nschema = "schema.yaml"')
    assert fuzzyrules.mine(config, **QUARANTINE).failures["row"].to_list() == [2]
    overridden = fuzzyrules.mine(config, schema=younger_than(35), **QUARANTINE)
    assert overridden.failures["row"].to_list() == [2, 3]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "Cannot read"),
        ("", "checks nothing"),
        ("- age", "checks nothing"),
        ("colums: {age: {dtype: Int64}}", "checks nothing"),
        ("columns: {age: [", "not valid YAML or JSON"),
        ('{"columns": }', "not valid YAML or JSON"),
        ("columns: [age]", "Pandera cannot load"),
        ("columns: {age: int}", "Pandera cannot load"),
        ("columns: {age: {dtype: Whole}}", "Pandera cannot load"),
        ("columns: {age: {in_range: 3}}", "Pandera cannot load"),
        ("columns: {age: {checks: {less_then: 3}}}", "Pandera cannot load"),
        ("columns: {age: {less_then: 3}}", "'less_then' .* mean 'less_than'"),
        ("columns: {age: {checks: {gt: 0}, lt: 3}}", "'lt' .* under `checks`"),
        ("columns: {age: {}}\nstrikt: true", "'strikt' .* mean 'strict'"),
    ],
)
def test_a_bad_file_is_named(source, tmp_path, text, complaint):
    if text is not None:
        (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(fuzzyrules.SettingsError, match=complaint) as refusal:
        fuzzyrules.mine(source, schema=tmp_path / "bad.yaml")
    assert "bad.yaml" in str(refusal.value)


def test_rerun_needs_neither_the_file_nor_the_source(source, file, store):
    fuzzyrules.mine(source, schema=file, store=store, **QUARANTINE)
    source.unlink()
    file.unlink()
    for beta in (1, 2):  # the second starts from a rerun
        assert fuzzyrules.rerun(store=store, beta=beta).failures["row"].to_list() == [2]
    file.write_text(younger_than(35).to_yaml())
    assert fuzzyrules.rerun(store=store).failures["row"].to_list() == [2]
    assert fuzzyrules.rerun(store=store, schema=file).failures["row"].to_list() == [2, 3]


def test_an_edited_file_takes_effect_on_the_next_run(source, file, store):
    for limit, rows in [(90, 3), (35, 2), (100, 4)]:
        file.write_text(younger_than(limit).to_yaml())
        result = fuzzyrules.mine(source, schema=file, store=store, **QUARANTINE)
        assert result.manifest["rows"] == rows


@pytest.mark.parametrize("use", [fuzzyrules.apply, fuzzyrules.evaluate])
def test_new_rows_meet_the_kept_schema(use, source, file, store):
    fuzzyrules.mine(source, schema=file, store=store, **QUARANTINE)
    file.unlink()
    new = pl.DataFrame({"age": [30.0, 99.0], "sex": ["F", "M"]})  # without the column `pet`
    with pytest.raises(fuzzyrules.ContractError, match=r"less_than\(90\) 1×, first in row 2"):
        use(new, store=store, on_invalid="fail")
    assert use(
        new, store=store, on_invalid="fail", schema=younger_than(100).remove_columns(["pet"])
    ).height
