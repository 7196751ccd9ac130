"""The explorers: their callbacks, and one of them in JupyterLab."""

import os
import secrets
import socket
import subprocess
import sys
import time

import nbformat
import numpy as np
import pytest

import selection_lab as sl
from selection_lab.lab.explorer_scenes import SCENES


@pytest.mark.parametrize("name", SCENES)
def test_the_correction_beats_the_naive_curve_and_each_control_redraws(name):
    panel = sl.explore(name)
    curves = panel.curves
    assert (
        np.abs(curves.corrected - curves.truth).mean() < np.abs(curves.naive - curves.truth).mean()
    )
    for control, value in [
        (panel.size, panel.size.options[1]),
        (panel.errors, "skewed"),
        (panel.strength, panel.strength.max),
        (panel.strength, panel.strength.min),
    ]:
        before = panel._repr_mimebundle_()["image/png"]
        control.value = value
        assert panel._repr_mimebundle_()["image/png"] != before
        assert np.isfinite(panel.curves.corrected).all()


@pytest.fixture
def lab_address(tmp_path):
    cell = nbformat.v4.new_code_cell("import selection_lab as sl\nsl.explore('heckman')")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "play.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += [f"--port={port}", "--ServerApp.port_retries=0", f"--IdentityProvider.token={token}"]
    command += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
    environment = os.environ | dict.fromkeys(folders, str(tmp_path / "jupyter"))
    environment.pop("MPLBACKEND", None)
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as server:
        for _ in range(600):
            with socket.socket() as probe:
                if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/lab/tree/play.ipynb?token={token}"
        server.terminate()


def test_a_failed_fit_is_not_drawn_and_the_advice_is_for_the_controls():
    panel = sl.explore("contraction")
    panel.size.value, panel.strength.value = 250, 2.0
    assert not panel.curves.fit.converged
    assert [line.get_label() for line in panel.figure.axes[0].lines] == ["truth", "prices paid"]
    assert panel.children[-1].value == (
        "The fit failed in this sample, so it is not drawn. "
        "Try a larger sample, or a price sensitivity nearer to 1.2."
    )
    panel = sl.explore("contraction", seed=1)
    panel.size.value, panel.strength.value = 250, 2.0
    assert "given=" in " ".join(panel.curves.fit.warnings)
    assert panel.figure.axes[0].lines[-1].get_label() == "contraction (in doubt)"
    assert "=" not in panel.children[-1].value


def test_a_slider_redraws_the_picture_in_jupyterlab(page, lab_address):
    page.goto(lab_address)
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-Cell .cm-content").first.click()
    page.keyboard.press("Control+Enter")
    before = page.locator("img.widget-image").get_attribute("src")
    page.locator(".widget-slider .noUi-handle").first.press("ArrowLeft")
    page.locator(f"img.widget-image:not([src='{before}'])").wait_for()
    assert page.locator(".widget-readout").first.inner_text() == "0.65"
