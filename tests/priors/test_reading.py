"""From a file or a `PriorDict` to a table, or to a refusal that names the parameter."""

import json

import bilby
import numpy as np
import pytest
from bilby.core.prior import ConditionalUniform, PriorDict, Uniform

from labrador.analysis.event_list import read_event_list
from labrador.analysis.settings_file import with_settings_file
from labrador.errors import InputError
from labrador.priors.reader import read_prior, table_of
from labrador.settings import Settings

DENSITIES = {
    "chirp_mass": "LogUniform(1, 300)",
    "mass_ratio": "bilby.gw.prior.UniformInComponentsMassRatio(0.05, 1)",
    "a_1": "Beta(alpha=1.6, beta=4.1)",
    "chi_2": "bilby.gw.prior.AlignedSpin(a_prior=Uniform(minimum=0, maximum=0.5))",
    "tilt_1": "Sine(name=None)",
    "ra": "TruncatedGaussian(mu=1, sigma=1e-4, minimum=0, maximum=6)",
    "luminosity_distance": "bilby.gw.prior.UniformSourceFrame(10, 1e4, name='luminosity_distance')",
    "geocent_time": "Gaussian(mu=1126259462.4, sigma=0.01)",
}
TIDES = "lambda_1 = Uniform(0, 100)\n"
REFUSED = {
    "chirp_mas = Uniform(1, 2)": "chirp_mas is not a parameter .*did you mean chirp_mass",
    "mass_1_source = Uniform(5, 50)": "mass_1_source is not sampled",
    "eccentricity = 0.1": "eccentricity is not a parameter",
    "recalib_H1_phase_0 = 0": "recalib_H1_phase_0 takes its prior from --calibration",
    "a_1 = Constraint(0, 0.5)": "a_1 takes no Constraint",
    "a_1 = Uniform(0, 2)": "a_1 .* between 0 and 1",
    "a_1 = 1.5": "a_1 must lie between",
    "a_1 = nan": "a_1",
    "psi = np.pi / 2": "line 1: bilby cannot read psi",
    "psi = half": "psi is 'half', which is no number",
    "phase = Gaussian(0, 1)": "phase spans more than its period",
    "a_1 = Unifrm(0, 1)": "line 1: bilby cannot read a_1",
    "a_1 = Uniform(0,\n 1)": "line 1: expected NAME = PRIOR on one line",
    # bilby would read each of the next five as another prior.
    "a_1 = Uniform(0, 0.55": "line 1: expected .*never closed",
    "chirp_mass = Uniform(minimum=20, maximum=40,5)": "line 1: expected .*positional argument",
    "chirp_mass = Uniform(20, 40,5)": "chirp_mass has a number too many",
    "chi_eff = Constraint(-1, 0,5)": "chi_eff has a number too many",
    "a_1 = Uniform(minimum=0, maximum=0.5, maximum=0.7)": "line 1: expected .*repeated",
    "a_1 = 0,5": "line 1: expected .*a stray comma",
    "a_1 = 'Uniform(0, 0.5)'": "line 1: expected .*quotes around it",
    "a_1 = 0\na_1 = 0.5": "line 2: a_1 has a prior already",
    "a_1": "line 1: expected NAME = PRIOR",
    "# nothing": "holds no prior",
    "a_1 = SlabSpikePrior(slab=Uniform(minimum=0, maximum=1), spike_location=0, spike_height=0.3)": "a_1",  # noqa: E501
    "a_1 = 0\nchi_1 = 0": "chi_1 and a_1 both have a prior",
    "chi_1 = 0\ntilt_1 = 1": "tilt_1 cannot be given with chi_1",
    "chirp_mass = 9\nmass_1 = 12\nmass_ratio = 0.5": "three masses",
    "mass_1 = Uniform(5, 50)\nmass_2 = Uniform(5, 50)": "mass_1 and mass_2 reach beyond equal",
    "mass_ratio = Uniform(0, 1)": "mass_ratio reaches below 0.01",
    "chirp_mass = Uniform(400, 500)": "chirp_mass runs from 400 to 500",
    "chirp_mass = Uniform(5, 9)\nmass_2 = Constraint(20, 30)": "no values that the constraints",
    "chi_eff = Constraint(0.97, 1)": "chi_eff is constrained to too little",
    "lambda_tilde = Uniform(0, 900)": "lambda_tilde needs a density for both",
    TIDES + "chirp_mass = Uniform(1, 9)": "chirp_mass .* with tides",
}
CONTRADICTED = [
    ("mass_ratio = 1", {"q_min": 0.5}, "mass_ratio is also set by --q-min"),
    ("dec = 0", {"sky": (1, 1)}, "dec is also set by --sky"),
    ("tilt_1 = 1", {"waveform": "IMRPhenomXHM"}, "tilt_1 is not a parameter of IMRPhenomXHM"),
    (TIDES, {"waveform": "IMRPhenomXPHM"}, "lambda_1 is not a parameter of IMRPhenomXPHM"),
    (TIDES, {"tides": False}, "lambda_1 contradicts --no-tides"),
    ("a_1 = 0", {"method": "reweighted"}, "takes only --prior lvk or paper"),
]


@pytest.fixture
def file(tmp_path):
    def written(text, encoding="utf-8"):
        (path := tmp_path / "own.prior").write_bytes(text.encode(encoding))
        return str(path)

    return written


@pytest.mark.parametrize("name", DENSITIES)
def test_a_table_has_bilbys_density(name):
    priors = PriorDict({name: DENSITIES[name]})
    entry = table_of(priors, "").parameters[name]
    values = priors[name].rescale(np.linspace(0.001, 0.999, 777))
    found = np.interp(values, entry.values, entry.densities)
    assert found == pytest.approx(priors[name].prob(values), rel=3e-3)


@pytest.mark.parametrize("text", REFUSED)
def test_what_cannot_be_honoured_is_refused(file, text):
    with pytest.raises(InputError, match=REFUSED[text]):
        Settings.checked(prior=file(text))


@pytest.mark.parametrize(("text", "options", "message"), CONTRADICTED)
def test_an_option_may_not_contradict_the_prior(file, text, options, message):
    with pytest.raises(InputError, match=message):
        Settings.checked(prior=file(text), **options)


def test_a_prior_dict_may_not_hide_code_of_its_own():
    conditional = ConditionalUniform(lambda reference, a_1: reference, minimum=0, maximum=1)
    with pytest.raises(InputError, match=r"a_2 .* depends on other parameters"):
        Settings.checked(prior=PriorDict({"a_1": Uniform(0, 1), "a_2": conditional}))
    with pytest.raises(InputError, match="conversion_function"):
        Settings.checked(prior=PriorDict({"a_1": 0.0}, conversion_function=dict))


def test_a_time_far_from_the_event_is_refused(file):
    settings = Settings.checked(prior=file("geocent_time = Uniform(1e9, 1000000003)"))
    with pytest.raises(InputError, match="geocent_time reaches 3 s from the GPS time"):
        settings.prior_around(1e9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_as_editors_save_it(file, encoding):
    clean = read_prior(file("a_1 = Uniform(0, 0.5)\ndec = -0.4\n"), "Planck15")
    text = "  # Café\r\n\r\n \t\r\n  a_1=Uniform(0, 0.5)  # slow\r\ndec\t= -0.4 # known"
    assert read_prior(file(text, encoding), "Planck15") == clean


@pytest.mark.parametrize(
    "text",
    [
        "Uniform (0,\u00a00.5,)",
        'Uniform(0, 0.5)  # Bob\'s (old) "choice"',
        r"Uniform(0, 0.5, latex_label='$\xi\#$')",
    ],
)
def test_a_line_reads_as_people_type_it(file, text):
    assert read_prior(file(f"a_1 = {text}"), "Planck15").parameters["a_1"].values == [0, 0.5]


@pytest.mark.parametrize("name", ["4s", "128s_tidal_lowspin", "high_mass"])
def test_bilby_pipes_standard_priors_are_known_by_name(name):
    settings = Settings.checked(prior=name)
    assert (settings.table.name, bool(settings.tides)) == (name, "tidal" in name)


def test_an_unknown_name_gets_the_known_ones():
    with pytest.raises(InputError, match=r"--prior 5s is not lvk, paper, a file, or one of .* 4s"):
        Settings.checked(prior="5s")


@pytest.mark.parametrize(
    ("kind", "arguments", "waveform"),
    [
        ("BBHPriorDict", {}, "IMRPhenomXPHM"),
        ("BBHPriorDict", {"aligned_spin": True}, "IMRPhenomXHM"),
        ("BNSPriorDict", {"aligned_spin": True}, "IMRPhenomXAS_NRTidalv3"),
    ],
)
def test_bilbys_own_priors_choose_their_waveform(kind, arguments, waveform):
    priors = getattr(bilby.gw.prior, kind)(**arguments)
    assert Settings.checked(prior=priors).signal_model.name == waveform


def test_the_cosmology_reaches_a_prior_that_names_none(file):
    path = file(f"luminosity_distance = {DENSITIES['luminosity_distance']}")
    for name in ("WMAP9", "Planck15_LAL"):
        entry = Settings.checked(prior=path, cosmology=name.lower()).table.parameters
        assert entry["luminosity_distance"].arguments["cosmology"] == name
    assert bilby.gw.cosmology.get_cosmology().name == "Planck15"


def test_a_file_is_found_beside_the_list_or_settings_that_name_it(file, tmp_path):
    file("a_1 = 0")
    (tmp_path / "run.toml").write_text('prior = "own.prior"')
    (tmp_path / "list.csv").write_text("name,prior\nGW150914,own.prior\nGW151226,LVK\nGW170104,4s")
    assert with_settings_file({"settings": tmp_path / "run.toml"})["prior"] == file("a_1 = 0")
    listed = [event.arguments["prior"] for event in read_event_list(tmp_path / "list.csv")]
    assert listed == [file("a_1 = 0"), "lvk", "4s"]


def test_a_stored_prior_is_data(file):
    settings = Settings.checked(
        prior=file("a_1 = Uniform(0, 0.5)\nchi_eff = Constraint(0, np.inf)")
    )
    stored = json.loads(json.dumps(settings.described(), allow_nan=False))
    assert Settings.stored(stored) == settings
    with pytest.raises(InputError, match="a result cannot have the prior"):
        Settings.stored(stored | {"prior": file("a_1 = 0")})
    stored["prior"]["parameters"]["a_1"]["arguments"]["minimum"] = "print(1)"
    with pytest.raises(InputError, match="--prior"):
        Settings.stored(stored)
