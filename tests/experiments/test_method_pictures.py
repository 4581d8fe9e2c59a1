import pytest

from experiments import method_pictures


def test_the_pictured_analysis_agrees_with_quadrature_and_finds_both_directions(tmp_path):
    recording = method_pictures.draw(tmp_path)
    result = recording.result
    assert result.pf == pytest.approx(method_pictures.exact_pf(), rel=0.05)
    assert [point.x["T"] > 0 for point in result.mpps] == [True, False]
    assert len(list(tmp_path.glob("method-*.png"))) == 4
    first, last = recording.fits[0], recording.fits[-1]
    assert not first.is_exploration.any()
    assert 0 < last.is_exploration.sum() < len(last.runs) - len(first.runs)
