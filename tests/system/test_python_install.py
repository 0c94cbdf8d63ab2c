"""The Python package as pip installs it, and its examples, away from the checkout."""
import importlib.util
import os
import re
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

from clients import csv_rows
from harness import KALPHA, ROOT, free_endpoint

EXAMPLES = ROOT / "clients/python/examples"
FIT = "import kalpha; print(kalpha.fit([])['status'])"


class Environment:
    """A new virtual environment, which sees the system's packages and no index."""

    def __init__(self, folder):
        self.folder = folder
        self.run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", "venv")

    def run(self, *command, status=0, **variables):
        inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(list(map(str, command)), cwd=self.folder, env={**inherited, **variables},
                              capture_output=True, text=True, timeout=280)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    def __call__(self, *arguments, **options):
        return self.run(self.folder / "venv/bin/python", *arguments, **options)

    def install(self, what, **variables):
        self("-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir", what,
             **variables)
        shutil.rmtree(self.folder / "source")

    def copy_checkout(self):
        shutil.copytree(ROOT, self.folder / "source", ignore=shutil.ignore_patterns(
            ".git", "build", "node_modules", "*.egg-info", "__pycache__", "*.so"))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """From a git URL."""
    python = Environment(tmp_path_factory.mktemp("installed"))
    python.copy_checkout()
    for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test"):
        python.run("git", "-C", "source", *command.split())
    python.install(f"kalpha[plot] @ git+file://localhost{python.folder}/source")
    return python


@pytest.fixture(scope="module")
def pulses(data):
    return pd.read_csv(data / "real/mn_cu_energies.csv")


def test_the_measured_channel_gives_the_reference_width(installed, data):
    printed = installed("-c", f"""import kalpha, numpy
result = kalpha.fit(numpy.loadtxt({str(data / 'real/mn_cu_energies.csv')!r}, delimiter=',', skiprows=1)[:, 2])
kalpha.plot(result).savefig('fit.svg')
print('{{fwhm_ev:.3f}} {{fwhm_lo_ev:.2f}} {{fwhm_hi_ev:.2f}} {{counts}}'.format(**result),
      kalpha.__file__)""")
    assert printed.startswith(f"3.493 3.23 3.76 1239 {installed.folder}/venv/")
    assert "FWHM 3.49" in (installed.folder / "fit.svg").read_text()
    assert list(installed.folder.glob("venv/lib/*/site-packages/kalpha/py.typed"))


def test_the_package_s_own_folder_installs_whole(tmp_path):
    python = Environment(tmp_path)
    python.copy_checkout()
    python.install("./source/clients/python")
    assert python("-c", FIT) == "too_few_counts\n"


@pytest.mark.parametrize("variables, cause", [
    ({"CC": "/bin/false"}, "/bin/false"), ({"PKG_CONFIG_LIBDIR": "/nowhere"}, "libcerf"),
    ({"PATH": "/nowhere"}, "cmake was not found")])
def test_with_no_compiler_the_client_installs_and_fit_says_why(tmp_path, start_daemon, variables, cause):
    python = Environment(tmp_path)
    python.copy_checkout()
    python.install("./source", **variables)
    advice, said = python("-c", FIT, status=1).split("FitUnavailable: ")[-1].split("The cause:")
    assert "apt install" in advice and cause in said
    ask = f"import kalpha; print(kalpha.Client({start_daemon().commands!r}).get())"
    assert python("-c", ask) == "[]\n"


def test_the_hdf5_example(installed, pulses, tmp_path):
    with h5py.File(tmp_path / "run_mass.hdf5", "w") as file:
        file.attrs["cut_boolean_field_desc"] = np.array([("pretrigger_rms", 1), ("smart_cuts", 4), ("", 0)],
                                                        [("name", "S64"), ("mask", "u4")])
        for name in "chan4102", "chan7":
            file[f"{name}/energy"] = np.append(pulses.energy, np.full(300, 5890.1)).astype("f4")
            file[f"{name}/cuts/mask"] = np.append(np.arange(len(pulses)) & 2, np.full(300, 4)).astype("u4")
        file["chan7"].attrs["why_bad"] = [b"no pulses"]
    assert re.fullmatch(r"chan4102: 3\.49\d \+/- 0\.2\d\d eV, ok\n",
                        installed(EXAMPLES / "fit_mass_hdf5.py", tmp_path / "run_mass.hdf5"))


def test_the_fits_example(installed, pulses, tmp_path):
    energy, count = pulses.energy.to_numpy("f4"), len(pulses)
    Table({"PIXEL": np.repeat([12, 12, 3], [count, count, 20]).astype("u1"),
           "ITYPE": np.repeat([0, 3, 0], [count, count, 20]).astype("u1"),
           "EPI2": np.concatenate([energy, energy + 5, energy[:20]])},
          meta={"EXTNAME": "EVENTS"}).write(tmp_path / "events.fits")
    assert re.fullmatch(r"pixel 3: nan .* too_few_counts\npixel 12: 3\.49\d \+/- 0\.2\d\d eV, ok\n",
                        installed(EXAMPLES / "fit_fits_events.py", tmp_path / "events.fits"))


def test_the_parquet_example(installed, pulses, tmp_path):
    """Debian has no Parquet reader. Unless pyarrow is there, pandas reads the table from a pickle instead,
    which tests all of the example but pandas' own decoding."""
    path, example = tmp_path / "pulses.parquet", [EXAMPLES / "fit_parquet.py"]
    if importlib.util.find_spec("pyarrow"):
        pulses.to_parquet(path)
    else:
        pulses.to_pickle(path)
        example[:0] = ["-c", "import pandas, runpy, sys; del sys.argv[0]\n"
                             "pandas.read_parquet = lambda path, columns: pandas.read_pickle(path)[columns]\n"
                             "runpy.run_path(sys.argv[0])"]
    assert re.search(r"^4102 +3\.493 +0\.2\d+ +1239 +ok$", installed(*example, path), re.M)


def test_the_analysis_example_runs_installed(installed, start_daemon, data):
    daemon = start_daemon("--source", endpoint := free_endpoint(), "--window", 3600)
    printed = installed(EXAMPLES / "publish_analysis.py",
                        data / "real/mn_cu_energies.csv", "--bind", endpoint, "--commands", daemon.commands)
    assert printed.startswith("channel 4102: 3.49") and "on 1239 counts" in printed


def test_the_bias_example_runs_installed(installed, start_daemon, spawn):
    daemon = start_daemon("--source", endpoint := free_endpoint())
    spawn(KALPHA, "sim", "--bind", endpoint, "--channels", 3, "--uniform", "--speed", 10, "--rate", 500)
    daemon.wait_status(lambda status: status["channels"] == 3)
    best = csv_rows(installed(EXAMPLES / "bias_scan.py", "0.10", "-0.12", "--settle", 0.1,
                              "--precision", 0.08, "--commands", daemon.commands))
    labels = ["bias 0.10", "bias -0.12"]
    assert [row["channel"] for row in best] == ["1", "2", "3"]
    for row in best:
        assert row["label"] in labels and float(row["fwhm_ev"]) == pytest.approx(2.5, abs=0.4)
    steps = daemon.command("scan")["steps"]
    assert [step["label"] for step in steps] == labels
    assert all(sorted(result["fwhm_err_ev"] for result in step["results"])[1] < 0.085 for step in steps)
