"""The makefile, the libraries' interfaces, and the test runner itself."""
import os
import re
import shlex
import shutil
import sys
import tempfile
import unittest
from pathlib import Path

from toolchain import SOURCE, petsc_in_place, run, same_petsc

BUILD = Path(os.environ["BUILD"])
LIBRARIES = {"libparadiag.so": ["paradiag.h", "paradiagio.h"]}
if os.environ["HAVE_SLEPC"]:
    LIBRARIES["libparadiagspectrum.so"] = ["paradiagspectrum.h"]


class WithScratch(unittest.TestCase):
    def setUp(self):
        self.scratch = Path(tempfile.mkdtemp()).resolve()
        self.addCleanup(shutil.rmtree, self.scratch)


class Libraries(unittest.TestCase):
    def test_exports_are_what_the_headers_declare(self):
        for library, headers in LIBRARIES.items():
            text = "".join((SOURCE / "include" / header).read_text() for header in headers)
            declared = set(re.findall(r"^PARADIAG_EXTERN [\w *]+?(\w+)[(\[]", text, re.MULTILINE))
            symbols = run("nm", "--dynamic", "--defined-only", "--format=just-symbols", BUILD / "lib" / library)
            exported = {name for name in symbols.split() if not name.startswith("__odr_asan")}
            self.assertEqual(exported - {"PetscDLLibraryRegister_paradiag"}, declared, library)

    def test_soname_holds_the_major_version(self):
        major = re.search(r"VERSION_MAJOR +(\d+)", (SOURCE / "include/paradiag.h").read_text())[1]
        for library in LIBRARIES:
            self.assertIn(f"soname: [{library}.{major}]", run("readelf", "--dynamic", BUILD / "lib" / library))

    def test_only_the_spectrum_needs_slepc(self):
        for binary in ("lib/libparadiag.so", "bin/paradiag"):
            needed = re.findall(r"NEEDED.*\[(.*)\]", run("readelf", "--dynamic", BUILD / binary))
            self.assertTrue(any("petsc" in name for name in needed))
            self.assertFalse(any("slepc" in name or "spectrum" in name for name in needed))


class Configuration(WithScratch):
    def make(self, *arguments, **options):
        return run("make", f"BUILD={self.scratch}/build", *arguments, **options)

    def compiles(self, *arguments):
        return "-c src/cli/periodic.c" in self.make(f"{self.scratch}/build/obj/src/cli/periodic.o", "CFLAGS=-O0",
                                                    *arguments, env=same_petsc())

    def test_other_flags_rebuild(self):
        self.assertEqual([self.compiles(), self.compiles(), self.compiles("CPPFLAGS=-DOTHER")], [True, False, True])

    def test_another_scalar_type_or_index_size_rebuilds(self):
        if not all(list(Path("/usr/lib/petscdir").glob(build)) for build in ("petsc3*/*-complex", "petsc64-3*/*-real")):
            self.skipTest("needs Debian's complex and 64-bit PETSc")
        for choice, library in (("SCALAR=complex", "-lpetsc_complex"), ("INDEX=64", "-lpetsc64_real")):
            self.assertTrue(self.compiles(choice))
            self.assertIn(library, (self.scratch / "build/configuration").read_text())

    def test_petsc_dir_is_used_with_an_rpath_and_without_a_foreign_slepc(self):
        for directory, arch in (("in-place", "arch-opt"), ("prefix", "")):
            lib = petsc_in_place(self.scratch / directory, arch)
            plan = self.make("--dry-run", env={"PETSC_DIR": str(self.scratch / directory), "PETSC_ARCH": arch})
            self.assertIn(f"-Wl,-rpath,{lib}", plan)
            self.assertIn("no SLEPc was found", plan)
            self.assertNotIn("-lslepc", plan)

    def test_wrong_choices_are_named(self):
        petsc_in_place(self.scratch / "petsc", "")
        petsc = f"PETSC_DIR={self.scratch}/petsc"
        other = "real" if os.environ["SCALAR"] == "complex" else "complex"
        for arguments, message in (([f"PETSC_DIR={self.scratch}"], "petsc.pc under PETSC_DIR"),
                                   ([petsc, f"SLEPC_DIR={self.scratch}"], "slepc.pc under SLEPC_DIR"),
                                   ([petsc, f"SCALAR={other}"], f"is {os.environ['SCALAR']} with"),
                                   ([petsc, "FFTW_LIBS="], "FFTW 3 was not found")):
            self.assertIn(message, self.make(*arguments, status=2))


class Dependencies(WithScratch):
    """With stand-ins for the package tools, which only write down how they were called."""

    def deps(self, *arguments, user=0, installed="", apt="true", status=0):
        log = self.scratch / "log"
        log.write_text("")
        for name, script in {"id": f"echo {user}", "dpkg-query": f"printf '{installed}'",
                             "sudo": f'echo sudo >> {log}; "$@"', "apt-get": f'echo "$@" >> {log}; {apt}'}.items():
            (self.scratch / name).write_text(f"#!/bin/sh\n{script}\n")
            (self.scratch / name).chmod(0o755)
        run("make", "deps", f"BUILD={self.scratch}/build", *arguments, status=status,
            env={"PATH": f"{self.scratch}:{os.environ['PATH']}"})
        return log.read_text().split()

    def test_installs_only_what_is_missing(self):
        asked = self.deps("SCALAR=complex", installed=r"installed gcc\nconfig-files libfftw3-dev\n")
        self.assertLessEqual({"libpetsc-complex-dev", "libopenblas-serial-dev", "libfftw3-dev"}, set(asked))
        self.assertFalse({"gcc", "sudo", "libpetsc-real-dev"} & set(asked))
        everything = "".join(rf"installed {name}\n" for name in asked + ["gcc"])
        self.assertEqual(self.deps("SCALAR=complex", installed=everything), [])

    def test_uses_sudo_when_not_root(self):
        self.assertEqual(self.deps(user=1000).count("sudo"), 2)

    def test_later_goals_see_what_was_installed(self):
        petsc_in_place(self.scratch / "packaged", "")
        record = self.scratch / "build/configuration"
        goal = ["-j2", str(record), f"PETSC_DIR={self.scratch}/petsc"]
        self.deps(*goal, apt="false", status=2)
        self.assertFalse(record.exists())
        self.deps(*goal, apt=f"ln -sfn packaged {self.scratch}/petsc")
        self.assertIn(f"{self.scratch}/packaged/lib", record.read_text())


PROGRAM = r"""
#include <petscvec.h>
int main(int argc, char **argv)
{
  PetscInt    fault = 0;
  PetscMPIInt rank, size;
  Vec         v;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-fault", &fault, NULL));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  if (fault == 1 && rank == size - 1) PetscCall(VecCreate(PETSC_COMM_SELF, &v));
  if (fault == 2) PetscCall(PetscOptionsClear(NULL));
  PetscCall(PetscFinalize());
  return fault > 2 ? (int)fault : 0;
}
"""
MODULE = """
import unittest
class Sample(unittest.TestCase):
    def test_passes(self): pass
    def test_skips(self): self.skipTest("")
    def test_fails_twice(self):
        for i in range(2):
            with self.subTest(i): self.fail()
class Broken(unittest.TestCase):
    @classmethod
    def setUpClass(cls): raise OSError()
    def test_never_runs(self): pass
"""


class Runner(WithScratch):
    def runner(self, files, *arguments):
        (self.scratch / "test").mkdir(exist_ok=True)
        for name, text in files.items():
            (self.scratch / "test" / name).write_text(text)
        script = shutil.copy(SOURCE / "test/run.py", self.scratch / "test")
        return run(sys.executable, script, *arguments, env={"BUILD": str(self.scratch), "DATAFILESPATH": ""}, status=1)

    def test_judges_programs(self):
        verdicts = {"1": "ok", "1 -fault 1": "FAIL", "2 -fault 1": "FAIL", "1 -fault 2": "FAIL", "1 -fault 3": "FAIL",
                    "1 -misspelt": "FAIL", "1 -fault 77": "skip", "1 -f ${DATAFILESPATH}/K.mtx": "skip"}
        source = self.scratch / "test/sample.c"
        source.parent.mkdir()
        source.write_text(PROGRAM + "".join(f"// test: {line}\n" for line in verdicts))
        command = "{CC} {CFLAGS} {PETSC_CFLAGS} sample.c -o sample {PETSC_LIBS}".format(**os.environ)
        run(*shlex.split(command), cwd=source.parent)
        output = self.runner({})
        seen = {line: verdict for verdict, line in re.findall(r"^(\w+) .* s  test/sample.c (.*)", output, re.MULTILINE)}
        self.assertEqual(seen, verdicts, output)
        self.assertEqual(output.splitlines()[-1], "1 passed, 5 failed, 2 skipped")

    def test_counts_each_python_test_once(self):
        self.assertEqual(self.runner({"test_sample.py": MODULE}).splitlines()[-1], "1 passed, 2 failed, 1 skipped")

    def test_nothing_passes_by_not_running(self):
        output = self.runner({"test_empty.py": "", "test_invalid.py": "import absent", "silent.c": ""})
        self.assertEqual(output.splitlines()[-1], "0 passed, 3 failed")
        self.assertIn("No test has such a name", self.runner({}, "misspelt"))

    def test_a_hang_is_ended(self):
        self.assertIn("timed out", self.runner({"test_hang.py": "import time; time.sleep(600)"}, "--timeout", "0.5"))

    def test_an_interrupt_ends_the_jobs(self):
        job = "import os, time; open('pid', 'w').write(str(os.getpid())); os.kill(os.getppid(), 2); time.sleep(300)"
        self.assertEqual(self.runner({"test_interrupt.py": job}), "Interrupted.\n")
        self.assertRaises(ProcessLookupError, os.kill, int((self.scratch / "pid").read_text()), 0)
