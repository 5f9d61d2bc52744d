import csv

import polars as pl

from pipelines.publish.csv_files import write_csv


def rows(path, encoding):
    with path.open(encoding=encoding, newline="") as file:
        return list(csv.DictReader(file))


def test_only_a_file_for_excel_starts_with_the_mark_that_excel_needs_for_accents(tmp_path):
    table, path = pl.DataFrame({"effect": ["fièvre"]}), tmp_path / "table.csv"
    write_csv(table, path)
    assert rows(path, "utf-8") == [{"effect": "fièvre"}]
    write_csv(table, path, for_excel=True)
    assert path.read_bytes() == b"\xef\xbb\xbfeffect\nfi\xc3\xa8vre\n"


def test_formulas_stay_text_in_headers_and_in_every_kind_of_text_column(tmp_path):
    cells = ["=1+1", "-5"]
    table = pl.DataFrame(
        [
            pl.Series("=lot", cells),
            pl.Series("site", cells, pl.Categorical),
            pl.Series("sex", cells, pl.Enum(cells)),
        ]
    )
    write_csv(table, tmp_path / "table.csv")
    names = ("'=lot", "site", "sex")
    expected = [dict.fromkeys(names, "'=1+1"), dict.fromkeys(names, "-5")]
    assert rows(tmp_path / "table.csv", "utf-8") == expected
    assert table.columns[0] == "=lot"


def test_a_table_with_no_text_is_written(tmp_path):
    write_csv(pl.DataFrame({"n": [1]}), tmp_path / "table.csv")
    assert rows(tmp_path / "table.csv", "utf-8") == [{"n": "1"}]
