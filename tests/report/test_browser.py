"""The report as a real browser lays it out."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pytest

import bayespanel as bp

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
QUIET += " --disable-component-update --disable-sync"
# The report allows no scripts, so a page around it does the measuring.
MEASURE = """<body><script>
onload = () => {
  document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, box = selector => page.querySelector(selector).getBoundingClientRect();
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      pictures: [...page.images].map(picture => picture.naturalWidth),
      answer_ends: box(".cards").bottom,
      cards_in_a_row: [...page.querySelectorAll(".cards div")]
        .filter(card => card.getBoundingClientRect().top == box(".cards div").top).length,
      headings: [...page.querySelectorAll("h1, h2, h3, figcaption, summary")].map(each => each.innerText),
      broken_links: [...page.links].filter(link => !page.querySelector(link.getAttribute("href"))).length,
    };
  }));
};
</script>"""


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_answer_is_on_the_first_screen_and_nothing_overflows(cohort, tmp_path):
    bp.write_report(cohort, tmp_path / "report.html")
    report = escape((tmp_path / "report.html").read_text("utf-8"))
    frames = "".join(f'<iframe width="{width}" height="800" srcdoc="{report}"></iframe>' for width in (1200, 360))
    (tmp_path / "frames.html").write_text(f'<meta charset="utf-8">{MEASURE}{frames}', "utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *QUIET.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    page = subprocess.run([*command, (tmp_path / "frames.html").as_uri()], capture_output=True, text=True, timeout=180)
    wide, narrow = json.loads(unescape(re.search(r"<body>(.*)</body>", page.stdout, re.S)[1]))
    for found in (wide, narrow):
        assert (found["overflow"], found["broken_links"]) == (0, 0)
        assert len(found["pictures"]) >= 5
        assert all(found["pictures"])
        assert found["answer_ends"] < 800
        assert len(set(found["headings"])) == len(found["headings"])
    assert (wide["cards_in_a_row"], narrow["cards_in_a_row"]) == (4, 1)
