"""Telling a file's kind, and drafting its settings."""

import tomllib

import pytest

from premia.core.errors import DataError, SettingsError
from premia.core.settings import Settings
from premia.tasks.files.draft import draft_settings
from premia.tasks.files.kinds import detect_kind


def write(folder, text, name="file.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("Policy ID;Period;Exposure", "exposures"),
        ("policy_id,period,claim_count", "exposures"),
        ("IDpol,period,claim_count", "exposures"),
        ("policy_id,period,start_date,end_date,claim_count", "exposures"),
        ("policy_id,start_date,end_date,accident_date", "claims"),
        ("period,amount", "claims"),
        ("period,claim_count,exposure", "totals"),
    ],
)
def test_kinds(tmp_path, header, kind):
    assert detect_kind(write(tmp_path, header + "\n"), Settings()) == kind


@pytest.mark.parametrize("header", ["policy_id,period", "a,b", "policy_id,exposure,amount"])
def test_an_unclear_kind_asks_for_the_option(tmp_path, header):
    with pytest.raises(SettingsError, match="--kind"):
        detect_kind(write(tmp_path, header + "\n"), Settings())


def test_an_empty_file_has_no_kind(tmp_path):
    with pytest.raises(DataError, match="empty"):
        detect_kind(write(tmp_path, ""), Settings())


@pytest.mark.parametrize(
    ("cover", "claims"),
    [
        ("Policy No.;Inception Date;Expiry Date", "Policy No.;Date of Loss;Total Incurred (£)"),
        ("N° de police;Date d'effet;Date de fin", "N° de police;Date de survenance;Coût"),
        ("Vertragsnummer;Beginn;Ablauf", "Vertragsnummer;Schadentag;Schadenhöhe in EUR"),
        ("Nº Póliza;Fecha de inicio;Fecha fin", "Nº Póliza;Fecha del siniestro;Importe"),
        ("Apólice;Data de início;Data de fim", "Apólice;Data do sinistro;Custo"),
        ("Numero polizza;Decorrenza;Scadenza", "Numero polizza;Data accadimento;Importo"),
        ("Polisnummer;Ingangsdatum;Einddatum", "Polisnummer;Schadedatum;Schadebedrag"),
    ],
)
def test_a_draft_reads_its_own_files(tmp_path, stage, cover, claims):
    paths = [
        write(tmp_path, f"{cover}\nA;01/01/2024;31/12/2024\n", 'cover "1".csv'),
        write(tmp_path, f"Extract\n{claims}\nA;15/03/2024;12,5\n", "claims[1].csv"),
    ]
    text = draft_settings(paths, tmp_path)
    given = tomllib.loads(text)
    assert "# guess" in text
    for kind, path in zip(("exposures", "claims"), paths, strict=True):
        assert list(tmp_path.glob(given[kind]["files"][0])) == [path]
    assert stage(paths[0], "exposures", sections=given)["exposure"] == [1]
    row = stage(paths[1], sections=given).rows.to_pylist()[0]
    assert (row["policy_id"], row["amount"]) == ("A", 12.5)


def test_a_draft_leaves_ambiguity_to_the_user(tmp_path):
    paths = [
        write(tmp_path, "accident_date;amount\n01/02/2024;1.234\n"),
        write(tmp_path, "policy_id,exposure\nA,0.2\n", "cover_2024Q2.csv"),
        write(tmp_path, "a,b\n1,2\n", "other.csv"),
    ]
    text = draft_settings(paths, tmp_path / "settings")
    settings = Settings.model_validate(tomllib.loads(text))
    assert "# decimal" in text and "# date_order" in text and 'other.csv" was left out' in text
    assert (settings.claims.decimal, settings.claims.files) == (None, ("../file.csv",))
    assert settings.exposures.period == "2024Q2"
