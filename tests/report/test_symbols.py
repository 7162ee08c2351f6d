"""The report as a paper would print it."""

import io
import re
from dataclasses import replace

from matplotlib.mathtext import MathTextParser

from labrador.analysis.remnant import with_remnant
from labrador.report.page import write_report
from labrador.report.parameters import PARAMETERS
from labrador.report.symbols import NOTATION, axis_label


def page_of(result):
    write_report(result, file := io.BytesIO(), {}, None)
    return file.getvalue().decode().partition("To repeat this run")[0]


def test_every_listed_parameter_has_its_own_symbol_which_matplotlib_can_draw(caplog):
    assert PARAMETERS.keys() <= NOTATION.keys()
    labels = {*map(axis_label, NOTATION), axis_label("my_$own^$")}
    assert len(labels) == len(NOTATION) + 1
    for label in labels:
        MathTextParser("path").parse(label)
    assert "glyph" not in caplog.text


def test_the_page_has_symbols_units_definitions_and_fits(plain_result):
    page = page_of(plain_result)
    text = re.sub("<[^>]*>", "", page)
    assert not [name for name in PARAMETERS if "_" in name and name in text]
    assert "χ<sub>eff</sub>" in page
    assert "Peak luminosityLpeak10⁵⁶ erg/s" in text
    assert "A neutron star is a body with a source-frame mass under 3 solar masses" in text
    assert re.search("Final spin: the mean of UIB2016 .* and HBR2016", text)


def test_the_page_says_why_a_neutron_star_has_no_remnant(plain_result):
    samples = plain_result.samples | {"mass_2_source": 0 * plain_result.samples["weight"] + 1.4}
    page = page_of(with_remnant(replace(plain_result, samples=samples)))
    assert "Final spin" not in page
    assert "the fits are for two black holes" in page
