"""Every code block of the manual runs here, or is a part of a program that is run, or names the test that runs it.

A block is fenced, or indented and starts with a command. The first rule that fits it applies:

- `text` is a formula or some output.
- The paragraph before it says "No test runs this".
- `<!-- run by FILE -->` stands before it, or `<!-- all run by FILE -->` on its page. That test must read the page.
- Its lines occur, in their order, in a tutorial, a test program, or a block of the last kind.
- `sh` and `python` run, one after the other, in a folder for each page that starts as a copy of docs/rod.
  `make` builds nothing there: it notes its goals, and each must be one that CI or a test makes.
  Blocks that need the Python package or dolfinx are left to python/test_docs.py.
"""
import os
import re
import shlex
import shutil
import subprocess
import sys
import unittest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toolchain import SOURCE, WithScratch, petsc_variable

BUILD = Path(os.environ["BUILD"])
# test_reference.py holds the declarations in api.md to the headers.
PAGES = [page for pattern in ("README.md", "docs/*.md", "tutorials/*.md") for page in sorted(SOURCE.glob(pattern))
         if page.name != "api.md"]
COMMAND = re.compile(r"(\$ |\./|~/|(make|paradiag[\w-]*|mpiexec|mpicc|export|cd|pip|python3?|cmake|sudo|git) )")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$|(?<=\n\n)((?:    [^\n]*\n)+)", re.MULTILINE | re.DOTALL)
# The goals that .ci/run does not name, and the test that makes each or runs its script on a small case
OTHER_GOALS = {"install": "test/install/test_install.py", "tutorials": "test/test_tutorials.py",
               "bench": "test/test_bench.py", "paper": "test/test_paper.py", "scaling": "test/test_scaling.py"}


class Block(NamedTuple):
    page: str
    line: int
    language: str
    code: str
    before: str  # the paragraph
    test: str


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for match in BLOCK.finditer(text):
        language, code = match[1], match[2]
        if match[3]:
            code = re.sub(r"^    ", "", match[3], flags=re.MULTILINE)
            language = "sh" if COMMAND.match(code) else "text"
        before = " ".join(text[:match.start()].rstrip().split("\n\n")[-1].split())
        named = re.search(r"<!-- run by (\S+) -->$", before) or re.search(r"<!-- all run by (\S+) -->", text)
        yield Block(str(page.relative_to(SOURCE)), text.count("\n", 0, match.start()) + 1, language, code, before,
                    named[1] if named else "")


def statements(code):
    """The lines, without comments or the width of their spaces"""
    lines = (" ".join(re.sub(r"/\*.*?\*/|\s# .*", "", line).split()) for line in code.splitlines())
    return [line for line in lines if line]


def is_excerpt(block):
    wanted = statements(block.code)
    return any(all(line in rest for line in wanted) for rest in map(iter, RUN_ELSEWHERE))


def needs_package(block):
    return bool(re.search(r"\b(import|from) paradiag|python3? \S*tutorials/", block.code))


BLOCKS = [block for page in PAGES for block in blocks_of(page)
          if block.language != "text" and "No test runs this" not in block.before]
RUN_ELSEWHERE = [statements(path.read_text(encoding="utf-8"))
                 for pattern in ("tutorials/*.c", "tutorials/*.py", "test/*.c") for path in SOURCE.glob(pattern)]
RUN_ELSEWHERE += [statements(block.code) for block in BLOCKS if block.test]
TO_RUN = [block for block in BLOCKS if not is_excerpt(block)]


def made_by_ci():
    stages = re.findall(r"^(?:stage|run) +\S+ +(.*)", (SOURCE / ".ci/run").read_text(), re.MULTILINE)
    return {word for stage in stages for word in stage.split()}


@unittest.skipIf(os.environ["SCALAR"] == "complex", "the examples have bounds and nonlinear terms, which are real")
class WithPage(WithScratch):
    def setUp(self):
        super().setUp()
        path = f"{BUILD}/bin:{os.environ['PATH']}"
        commands = {"make": f'printf "%s\\n" "$@" >> {shlex.quote(str(self.scratch))}/goals',
                    "mpiexec": f'PATH={shlex.quote(path)} exec {os.environ["MPIEXEC"]} "$@"',
                    "python3": f'exec {shlex.quote(sys.executable)} "$@"'}
        (self.scratch / "bin").mkdir()
        for name, line in commands.items():
            (self.scratch / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
            (self.scratch / "bin" / name).chmod(0o755)
        # The scratch folder is also a home, in which the manual is installed.
        (self.scratch / ".local/share/doc").mkdir(parents=True)
        (self.scratch / ".local/share/doc/paradiag").symlink_to(SOURCE)
        prefix = Path(petsc_variable("prefix"))
        modules = [BUILD / "python", prefix / "lib/python3/dist-packages", prefix / "lib"]
        self.environment = {**os.environ, "PATH": f"{self.scratch}/bin:{path}",
                            "PYTHONPATH": os.pathsep.join(map(str, modules)), "MPLBACKEND": "agg",
                            "HOME": str(self.scratch)}

    def folder(self, page):
        folder = self.scratch / page
        if not folder.exists():
            shutil.copytree(SOURCE / "docs/rod", folder)
            shutil.copytree(SOURCE / "docs/rod", folder / "docs/rod")
            shutil.copytree(SOURCE / "tutorials", folder / "tutorials")
            (folder / "build").symlink_to(BUILD)
        return folder

    def run_block(self, block):
        program = {"sh": ["bash", "-e"], "python": [sys.executable], "freefem": ["FreeFem++-nw", "-v", "0"]}
        self.assertIn(block.language, program, "nothing runs this block; see the head of this test")
        script = self.folder(block.page) / f"block.{'edp' if block.language == 'freefem' else block.language}"
        script.write_text(block.code, encoding="utf-8")
        run = subprocess.run([*program[block.language], script], cwd=script.parent, env=self.environment, text=True,
                             stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=400)
        self.assertEqual(run.returncode, 0, run.stdout)

    def run_blocks(self, blocks):
        for block in blocks:
            with self.subTest(f"{block.page}:{block.line}"):
                if os.environ["HAVE_SLEPC"] or "paradiag-spectrum" not in block.code:
                    self.run_block(block)

    def check_plate(self, word):
        """Solves the plate of the exporter that holds this word, and checks the balance of its heat."""
        blocks = [block for block in BLOCKS if block.page == "docs/modelling.md"]
        export, = [block for block in blocks if word in block.code]
        solve, = [block for block in blocks if block.language == "sh"]
        self.run_block(export)
        self.run_block(solve)
        flux = np.loadtxt(self.folder(solve.page) / "flux.csv", complex, delimiter=",").real

        def loss(top):
            return 20 * (top - 293) + 0.8 * 5.67e-8 * (top ** 4 - 293 ** 4)

        # Halfway up the ramp the plate also stores heat. Its inside warms a little faster than its top.
        np.testing.assert_allclose(flux[120], loss(600), rtol=1e-3)
        np.testing.assert_allclose(flux[29], 3.6e6 * 0.02 * 307 / 600 + loss(293 + 307 / 2), rtol=2e-2)


class Names(unittest.TestCase):
    def test_named_tests_read_their_pages(self):
        self.assertGreater(len(BLOCKS), 30)
        for page, test in sorted({(block.page, block.test) for block in BLOCKS if block.test}):
            self.assertTrue(page in (SOURCE / test).read_text(encoding="utf-8"), f"{test} does not read {page}")


class Manual(WithPage):
    def test_other_blocks_run(self):
        self.run_blocks([block for block in TO_RUN if not needs_package(block)])
        words = (self.scratch / "goals").read_text().splitlines()
        goals = {word for word in words if re.fullmatch(r"[a-z][\w-]*", word)}
        self.assertIn("demo", goals)
        tested = {goal for goal, test in OTHER_GOALS.items() if (SOURCE / test).exists()}
        self.assertEqual(goals - made_by_ci() - tested, set())

    def test_plate_from_scipy(self):
        self.check_plate("sp.diags")

    @unittest.skipUnless(shutil.which("FreeFem++-nw"), "needs FreeFEM")
    def test_plate_from_freefem(self):
        self.check_plate("varf")
