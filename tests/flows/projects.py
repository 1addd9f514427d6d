"""A nightly job on disk: the paper's example as the first day of a folder."""

import shutil

from tests.paths import PAPER

STAGES = [
    "load", "validate", "qualify", "encode", "level-1", "level-2", "level-3", "rules", "publish",
]  # fmt: skip
RARELY = ["--cron", "0 2 29 2 *", "--timezone", "Asia/Tokyo", "--min-confidence", "0.6"]
SETTINGS = """\
source = "days"
store = "store"
out = "out"
lambda = 3
beta = [2, 2, 1.5]
"""


class Project:
    def __init__(self, folder):
        self.folder, self.config = folder, folder / "nightly.toml"
        self.days, self.store, self.out = folder / "days", folder / "store", folder / "out"
        self.reset()

    def reset(self, more_settings=""):
        for folder in (self.days, self.store, self.out):
            shutil.rmtree(folder, ignore_errors=True)
        self.days.mkdir()
        self.add_day("1.csv")
        self.config.write_text(SETTINGS + more_settings)

    def add_day(self, name):
        shutil.copy(PAPER, self.days / name)

    def published(self):
        return {path.name: path.read_bytes() for path in self.out.iterdir()}
