"""Files with the odd row in them, NumPy's arrays, and formats that are only named."""
import json
import subprocess

import numpy as np
import pytest

from harness import KALPHAD, ROOT, T0, kalpha, mn_photons

EXAMPLES = ROOT / "proto/examples"


def fit(*arguments, **options):
    """Each result's channel, counts and FWHM, and the notes."""
    done = kalpha("fit", "--json", *arguments, **options)
    return [(result["channel"], result["counts"], result["fwhm_ev"])
            for result in map(json.loads, done.stdout.splitlines())], done.stderr


@pytest.fixture
def energies(rng):
    return np.round(mn_photons(rng, 600, 3) * 64) / 64  # the same in float32 and in text


@pytest.mark.parametrize("row, note", [
    ("9,1,inf", "no energy"), ("9,1,-Infinity", "no energy"), ("Total,600,3538000", "totals"),
    (",Sum:,3538000", "totals"), ("Average", "totals")])
def test_a_row_that_is_no_event_is_left_out_with_a_note(tmp_path, energies, row, note):
    clean = "id,channel,energy\n" + "".join(f"{n},1,{energy}\n" for n, energy in enumerate(energies))
    results, notes = fit(input=clean + row + "\n")
    assert results == fit(input=clean)[0] and ":602: " in notes and note in notes


def test_a_histogram_with_no_header_is_said_to_be_taken_by_centres():
    header, rows = (EXAMPLES / "table/histogram.csv").read_text().split("\n", 1)
    results, notes = fit(input=rows)
    assert "centres" in notes and "bin_low" in notes and fit("--columns", header, input=rows) == (results, "")


def test_a_line_far_wider_than_the_range_suggests_another(rng):
    text = "\n".join(map(str, mn_photons(rng, 5000, 130)))
    result = json.loads(kalpha("fit", "--json", input=text).stdout)
    assert result["status"] == "no_line" and any("--range" in hint for hint in result["hints"])
    assert fit("--range", "5600:6200", input=text)[0][0][2] == pytest.approx(130, rel=0.05)


def test_a_name_in_a_code_page_is_not_garbled_in_silence(tmp_path):
    line = {**json.loads((EXAMPLES / "line/doublet.json").read_text()), "name": "Линия"}
    for encoding, warned in ("utf-8", False), ("utf-16", False), ("cp1251", True):
        (tmp_path / "line.json").write_text(json.dumps(line, ensure_ascii=False), encoding)
        (tmp_path / "map.cfg").write_text("1 0 0 Линия\n2 0 1 b\n", encoding)
        _, notes = fit(EXAMPLES / "table/histogram.csv", "--line", tmp_path / "line.json")
        assert ("Windows-1252" in notes) == warned
        checked = subprocess.run([KALPHAD, "--check-config", "--map", tmp_path / "map.cfg"],
                                 capture_output=True)
        assert (checked.returncode, b"Windows-1252" in checked.stderr) == (0, warned)


@pytest.mark.parametrize("title", ["Array B", "Map of run 12", "Array B,,,\n"])
def test_a_map_may_have_a_title(tmp_path, title):
    (tmp_path / "map.cfg").write_text(f"{title}\nspacing: 520\n1 0 0 a\n2 0 520 b\n")
    subprocess.run([KALPHAD, "--check-config", "--map", tmp_path / "map.cfg"], check=True)


@pytest.mark.parametrize("text", [
    "range\u00a0=\u00a05870:5920\u00a0# narrow", "range = '5870:5920'# narrow",
    'range = "5870:5920"; 2" coil', "range = \u201c5870:5920\u201d # narrow"])
def test_a_setting_may_be_typed_as_people_do(start_daemon, tmp_path, text):
    (tmp_path / "a ;b #c.cfg").write_text("1 0 0\n2 0 1\n")
    (tmp_path / "kalphad.conf").write_text(f"{text}\nmap = '{tmp_path}/a ;b #c.cfg' # it's odd\n")
    daemon = start_daemon("--config", tmp_path / "kalphad.conf")
    assert daemon.command("configure")["settings"]["range"] == [5870, 5920]


@pytest.mark.parametrize("form", ["{}, {}", '"{}","{}"', "{};{};;", "{}\t{}"])
def test_a_file_of_states_may_have_been_through_a_spreadsheet(tmp_path, form):
    rows = [("# unix time in nanoseconds", "state label"), (T0 * 10**9, "A"), ((T0 + 200) * 10**9, "B"),
            ("", "")]
    (tmp_path / "run_experiment_state.txt").write_text("".join(form.format(*row) + "\n" for row in rows))
    (tmp_path / "run_chan1.csv").write_text("time,energy\n" + "".join(f"{T0 + n},5899\n" for n in range(600)))
    assert fit(tmp_path / "run_chan1.csv", "--state", "B")[0][0][1] == 400


def test_numpy_arrays_give_what_their_text_does(tmp_path, energies):
    def fit_array(array, *flags):
        np.save(tmp_path / "run_chan3.npy", array)
        return fit(tmp_path / "run_chan3.npy", *flags)[0]
    (_, *numbers), = fit(input="\n".join(map(str, energies)))[0]
    channels, times = np.full(600, 3), (T0 + np.arange(600)).astype("M8[s]")
    table = np.rec.fromarrays([times, np.full(600, "µ"), channels.astype("i2"), energies],
                              names="time,state,channel,energy")
    with_gaps = np.append(energies, [np.nan, np.inf])
    for array in energies, energies.astype(">f4"), energies[:, None], with_gaps, table:
        assert fit_array(array) == [(3, *numbers)]
    columns = np.array([channels, energies])
    for array in columns, columns.T, columns.T.copy(), np.asfortranarray(columns):
        assert fit_array(array, "--columns", "channel,energy") == [(3, *numbers)]
    histogram = EXAMPLES / "table/histogram.csv"
    assert fit_array(np.loadtxt(histogram, delimiter=",", skiprows=1))[0][1:] == fit(histogram)[0][0][1:]


@pytest.mark.parametrize("array, size, cause", [
    (np.ones(1000), 4000, "cut off: its header promises 1000 rows"), (np.ones(9), 150, "cut off"),
    (np.ones(9), 50, "header is cut off"), (np.ones((2, 2, 2)), None, "3 dimensions"),
    (np.ones((300, 300), "u1"), None, "300 columns"), (np.ones(3, complex), None, "c16"),
    (np.array([1, None]), None, "Python objects"), (np.ones(0), None, "empty")])
def test_an_array_that_cannot_be_read_says_why(tmp_path, array, size, cause):
    np.save(path := tmp_path / "array.npy", array)
    path.write_bytes(path.read_bytes()[:size])
    done = kalpha("fit", path, status=1)
    assert cause in done.stderr and not done.stdout


EMSA = "#FORMAT      : EMSA/MAS Spectral Data File\r\n"


def test_an_emsa_spectrum_with_its_energies_is_a_table(tmp_path, rng):
    counts, edges = np.histogram(mn_photons(rng, 5000, 3), 5860 + 0.25 * np.arange(281))
    rows = "".join(f"{low + 0.125}, {count}\r\n" for low, count in zip(edges, counts))
    (tmp_path / "mn.msa").write_text(f"{EMSA}#DATATYPE    : XY\r\n#SPECTRUM    :\r\n{rows}#ENDOFDATA   :\r\n")
    result = json.loads(kalpha("fit", tmp_path / "mn.msa", "--json").stdout)
    assert (result["status"], result["counts"]) == ("ok", counts.sum())


@pytest.mark.parametrize("name, advice, start", [
    ("FITS", "astropy", b"SIMPLE  =                    T".ljust(2880) + bytes(2880)),
    ("FITS", "astropy", b"SIMPLE  =                    T".ljust(70000)),
    ("HDF5", "h5py", b"\x89HDF\r\n\x1a\n\0\0"), ("Parquet", "read_parquet", b"PAR1\x15\x04\x15\0"),
    ("Amptek", "energy,counts", b"<<PMCA SPECTRUM>>\r\nTAG - live\r\n<<DATA>>\r\n0\r\n7\r\n<<END>>\r\n"),
    ("ORTEC", "energy,counts", b"$SPEC_ID:\r\nFe-55\r\n$DATA:\r\n0 1\r\n  0\r\n  7\r\n"),
    ("ORTEC", "energy,counts", b"\xff\xff\x01\0\x01\0"),
    ("EMSA", "energy,counts", EMSA.encode() + b"#DATATYPE    : Y\r\n#SPECTRUM :\r\n0,\r\n7,\r\n")],
    ids=lambda value: value if isinstance(value, str) else "")
def test_other_formats_are_named(tmp_path, name, advice, start):
    (tmp_path / "spectrum").write_bytes(start)
    message = kalpha("fit", tmp_path / "spectrum", status=1).stderr.split("spectrum: ", 1)[1]
    assert name in message and advice in message
