import numpy as np
import pytest

import infodemic

libsbml = pytest.importorskip("libsbml", reason="the extra sbml is not installed")


@pytest.fixture(scope="session")
def disagreement():
    """The largest difference from libroadrunner's run of a file, relative to each quantity's largest value."""
    roadrunner = pytest.importorskip("roadrunner", reason="libroadrunner is not installed")

    def measure(model, path, times, skip=()):
        run = infodemic.simulate(model, times=times)
        document = libsbml.readSBML(str(path))
        names = [name for name in run.data_vars if document.getModel().getElementBySId(name) and name not in skip]
        assert set(model.states) <= set(names)
        peer = roadrunner.RoadRunner(str(path))
        peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-12, 1e-20
        peer.integrator.maximum_num_steps = 10**6
        expected = np.array(peer.simulate(times=list(times), selections=names))
        scale = np.abs(expected).max(axis=0)
        return (np.abs(np.column_stack([run[name] for name in names]) - expected) / np.where(scale, scale, 1)).max()

    return measure


@pytest.fixture
def sbml_file(tmp_path):
    """Writes a Level 3 model from lists of elements, in which {{ formula }} stands for its MathML."""

    def mathml(text):
        return libsbml.writeMathMLToString(libsbml.parseL3Formula(text)).partition("?>")[2].replace("\n", "")

    def write(attributes="", **lists):
        lists.setdefault("Compartments", '<compartment id="cell" size="1" spatialDimensions="3" constant="true"/>')
        body = "\n".join(f"<listOf{kind}>{elements}</listOf{kind}>" for kind, elements in lists.items())
        pieces = body.replace("}}", "{{").split("{{")
        body = "".join(mathml(piece) if i % 2 else piece for i, piece in enumerate(pieces))
        path = tmp_path / "model.xml"
        path.write_text(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {attributes}>\n'
            f'<model id="m">\n{body}\n</model></sbml>\n',
            encoding="utf-8",
        )
        return path

    return write
