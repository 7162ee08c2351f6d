"""`labrador mix`, and `labrador compare` with several results and with other programs' files."""

import gzip
import json
from dataclasses import replace

import bilby
import numpy as np
import pytest
from pesummary.gw.file.read import read as read_with_pesummary
from pesummary.io import write as write_with_pesummary
from pesummary.utils.samples_dict import MultiAnalysisSamplesDict

import labrador
from labrador.analysis.remnant import REMNANT
from labrador.cli.main import run
from labrador.report.files import BILBY, FILES, NOISE_CURVES, WHITENED, write_result
from labrador.report.foreign import read_foreign
from labrador.report.mixture import mixed
from tests.other_models import QUICK, observed
from tests.support import codes

MODELS = "IMRPhenomXAS", "IMRPhenomXHM"


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    found = [tmp_path_factory.mktemp("run <b>$x$") for _ in MODELS]
    for folder, name, size in zip(found, MODELS, (600, 150), strict=True):
        options = QUICK | {"n_eff": size, "reference_frequency": 20, "duration": 4}
        labrador.infer(**observed(), **options, waveform=name, out=folder, plots=False)
    return found


@pytest.fixture
def results(folders):
    return [*map(labrador.load_result, folders)]


def changed(result, **entries):
    return replace(result, summary=result.summary | entries)


def test_a_mixture_has_equal_shares_and_every_file(folders, results, tmp_path, capsys):
    assert run(["mix", *map(str, folders), f"--out={tmp_path}"]) == 0
    assert "Equal shares of IMRPhenomXAS, IMRPhenomXHM" in capsys.readouterr().out
    result = labrador.load_result(tmp_path)
    samples = result.samples
    assert (result.trusted, codes(result), result.summary["log_bayes_factor"]) == (True, [], None)
    np.testing.assert_allclose(np.bincount(samples["member"].astype(int), samples["weight"]), 0.5)
    means = [one.samples["weight"] @ one.samples["mass_ratio"] for one in results]
    assert samples["weight"] @ samples["mass_ratio"] == pytest.approx(np.mean(means))
    assert result.summary["n_eff"] == pytest.approx(
        4 / sum(1 / x.summary["n_eff"] for x in results)
    )
    assert {path.name for path in tmp_path.iterdir()} == {*FILES} - {NOISE_CURVES, WHITENED}
    assert "<b>$x$" not in (tmp_path / "report.html").read_text()
    assert len(bilby.read_in_result(tmp_path / BILBY).posterior) > 400
    assert read_with_pesummary(str(tmp_path / BILBY), disable_prior=True).samples


def test_doubts_carry_over(results):
    doubted = changed(results[1], trusted=False, warnings=["it is cut"])
    result = mixed({"first": results[0], "second": doubted})
    assert not result.trusted
    assert result.warnings == ["second is not to be trusted: it is cut"]
    other = changed(results[1], prior=results[1].summary["prior"] | {"spin_max": 0.5})
    other = replace(other, samples=other.samples | {"ripple": other.samples["chi_1"]})
    result = mixed({"first": results[0], "second": other})
    assert (result.trusted, codes(result)) == (True, ["unlike-members"] * 2)
    assert "ripple" not in result.samples


def test_a_mixture_has_the_remnant_of_every_member_or_of_none(results):
    first, second = results
    bare = {name: values for name, values in second.samples.items() if name not in REMNANT}
    older = labrador.Result(bare, {k: x for k, x in second.summary.items() if k != "remnant"})
    result = mixed({"a": older, "b": first})
    assert (codes(result), result.summary["remnant"]) == ([], first.summary["remnant"])
    for name in REMNANT:
        expected = np.append(second.samples[name], first.samples[name])
        np.testing.assert_array_equal(result.samples[name], expected)

    star = replace(second, samples=bare | {"mass_2_source": np.full_like(bare["weight"], 2)})
    result = mixed({"a": first, "b": star})
    assert not result.samples.keys() & REMNANT
    assert (codes(result), [*result.summary["remnant"]]) == ([], ["omitted_because"])


def test_only_results_of_the_same_data_are_mixed(results):
    first, second = results
    inputs, waveform = second.summary["inputs"], second.summary["waveform"]
    longer = changed(second, log_noise_evidence=-1e5)
    assert mixed({"a": first, "b": longer}).trusted
    later = second.samples | {"geocent_time": second.samples["geocent_time"] + 1}
    for other, message in [
        (changed(longer, inputs=inputs | {"strain": {"H1": [{"sha256": "0"}]}}), "strain, noise"),
        (changed(longer, bands={"H1": [30, 1024], "L1": [20, 1024]}), "bands differ"),
        (changed(second, detectors=["H1"]), "different detectors"),
        (replace(second, samples=later), "different times"),
        (changed(second, waveform=waveform | {"reference_frequency": 50}), "reference freq"),
        (changed(second, cosmology="WMAP9"), "cosmologies"),
        (changed(second, prior=second.summary["prior"] | {"sky": [1, 0]}), "fix dec alike"),
        (mixed({"a": first, "b": second}), "give results of `labrador infer`"),
    ]:
        with pytest.raises(labrador.InputError, match=message):
            mixed({"a": first, "b": other})


def test_a_mixture_replaces_no_inference(folders, tmp_path, capsys):
    first, second = map(str, folders)
    for arguments, message in [
        ([first, second, f"--out={first}"], "holds the result of an inference"),
        ([first, f"{first}/", f"--out={tmp_path}"], "named twice"),
        ([first, f"--out={tmp_path}"], "at least two"),
    ]:
        assert run(["mix", *arguments]) == 2
        assert message in capsys.readouterr().err
    assert labrador.load_result(first).summary["method"] == "refined"


@pytest.fixture(scope="module")
def files(folders, tmp_path_factory):
    """The first result as bilby and PESummary themselves save it. `both.*` have the second too."""
    folder = tmp_path_factory.mktemp("files")
    theirs = [bilby.read_in_result(one / BILBY) for one in folders]
    for extension in ("json", "hdf5"):
        theirs[0].save_to_file(str(folder / f"bilby.{extension}"), extension=extension)
    (folder / "bilby.json.gz").write_bytes(gzip.compress((folder / "bilby.json").read_bytes()))
    names = ["mass_1", "mass_2", "a_1", "a_2", "tilt_1", "tilt_2", "luminosity_distance", "ra"]
    tables = [one.posterior[names].to_numpy() for one in theirs]
    place = {"outdir": str(folder)}
    write_with_pesummary(names, tables[0], file_format="dat", filename="table.dat", **place)
    labelled = zip(("C01:First", "C01:Second"), tables, strict=True)
    both = MultiAnalysisSamplesDict({k: dict(zip(names, x.T, strict=True)) for k, x in labelled})
    for name, is_hdf5 in (("both.h5", True), ("both.json", False)):
        write_with_pesummary(both, file_format="pesummary", filename=name, hdf5=is_hdf5, **place)
    return folder


@pytest.mark.parametrize(
    "name", ["bilby.json", "bilby.json.gz", "bilby.hdf5", "table.dat", "both.h5", "both.json"]
)
def test_another_programs_file_has_the_samples_that_were_saved(name, folders, files):
    saved = bilby.read_in_result(folders[0] / BILBY)
    read = next(iter(read_foreign(files / name).values()))
    for column in ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"):
        np.testing.assert_allclose(read.samples[column], saved.posterior[column], 1e-6, 1e-9)
    assert "chi_p" not in read.samples
    if name.startswith("bilby"):
        assert read.summary["log_bayes_factor"] == saved.log_bayes_factor
        assert read.summary["waveform"] == {"approximant": MODELS[0], "reference_frequency": 20}


def test_any_number_are_compared(folders, files, tmp_path, capsys):
    paths = [*map(str, (*folders, files / "bilby.hdf5", files / "both.h5"))]
    assert run(["compare", *paths, f"--out={tmp_path}"]) == 0
    printed = capsys.readouterr()
    assert "ln B of A minus that of C: 0.00" in printed.out
    assert "A and B: the waveforms differ" in printed.err
    found = json.loads((tmp_path / "comparison.json").read_text())
    assert [name.split()[-1] for name in found["results"][3:]] == ["C01:First", "C01:Second"]
    pairs = {tuple(pair["of"]): pair["parameters"] for pair in found["pairs"]}
    assert len(pairs) == 10
    assert pairs[0, 1] == found["parameters"]
    assert pairs[2, 3]["chi_eff"]["largest_cdf_gap"] < 0.005 < pairs[2, 4]["ra"]["largest_cdf_gap"]

    quiet = ["--no-plots", f"--out={tmp_path}"]
    assert run(["compare", paths[0], paths[3], "--label=C01:Second", *quiet]) == 0
    assert "C01:First" not in capsys.readouterr().out
    assert run(["compare", paths[0], paths[3], "--label=C01:Mixed", *quiet]) == 2
    assert "C01:First, C01:Second" in capsys.readouterr().err


def test_a_file_keeps_its_distrust_and_its_priors_are_not_run(results, tmp_path):
    write_result(changed(results[0], trusted=False), tmp_path, plots=False)
    document = json.loads((tmp_path / BILBY).read_text())
    document["priors"]["ra"] = "no prior at all("
    (tmp_path / BILBY).write_text(json.dumps(document))
    assert not read_foreign(tmp_path / BILBY)[""].trusted


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("empty.dat", "", "cannot read"),
        ("ragged.dat", "mass_1 mass_2\n1 2\n3\n", "line 3"),
        ("other.json", '{"a": 1}', "neither a `posterior` nor"),
        ("cut.json", '{"posterior": {"con', "cannot read"),
        ("result.pkl", "", "pickle"),
        ("weighted.dat", "ra weights\n1 -1\n2 1\n", "weights"),
        ("unknown.dat", "x y\n1 2\n3 4\n", "no parameter"),
    ],
)
def test_a_bad_file_is_named(name, content, message, folders, tmp_path, capsys):
    (tmp_path / name).write_text(content)
    assert run(["compare", str(folders[0]), str(tmp_path / name), f"--out={tmp_path}"]) == 2
    assert message in capsys.readouterr().err
