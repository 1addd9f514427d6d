import openpyxl
import pytest

from fuzzyrules.sources import streams
from fuzzyrules.sources.text import records
from tests.sources.mariadb import mariadb, mariadb_server  # noqa: F401
from tests.sources.postgres import cluster, database  # noqa: F401


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small file crosses many of the seams that a huge one does."""
    monkeypatch.setattr(streams, "CHUNK_BYTES", 4099)
    monkeypatch.setattr(records, "TAIL_BYTES", 512)
