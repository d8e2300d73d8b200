"""The browser helper must notice what the tests of pages rely on it to notice."""

import pytest

from tests.browser import open_page


def test_requests_errors_and_dialogs_are_recorded(tmp_path):
    page = tmp_path / "page.html"
    page.write_text('<img src="absent.png"><script>alert("hello"); missing()</script>')
    with open_page(page) as visit:
        assert visit.page.evaluate("navigator.onLine") is False
    assert visit.requests == [(tmp_path / "absent.png").as_uri()]
    assert "dialog: hello" in visit.errors
    assert "missing is not defined" in visit.errors


@pytest.mark.parametrize(
    ("required", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)]
)
def test_a_missing_browser_skips_unless_it_is_required(tmp_path, monkeypatch, required, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("EGFLOW_REQUIRE_BROWSER", required)
    with pytest.raises(
        (pytest.skip.Exception, pytest.fail.Exception), match="no Chromium"
    ) as raised:
        open_page(tmp_path / "page.html").__enter__()
    assert raised.type is outcome
