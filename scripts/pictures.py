#!/usr/bin/env python3
"""Takes the README's pictures from one run against a throwaway Redis. Needs tmux and Chromium."""

import html
import re
import subprocess
import tempfile
import time
from pathlib import Path

from harness import ROOT, SKEWER, build

PICTURES = ROOT / "docs" / "pictures"
RUN = "run --rate 20k --duration 30s --mix get --fill-on-miss --no-populate --memory 16mb --slo 'p99<5ms'"
COLUMNS, LINES = 100, 28
TEXT_COLOR = "#ddd"
# By the terminal's numbers for them.
COLORS = ["#000", "#e66", "#6c6", "#ec6", "#69f", "#d7d", "#5cd", TEXT_COLOR]


def screen_as_html(screen: str) -> str:
    """Follows the codes that set a text colour or a weight."""
    color, weight = TEXT_COLOR, "normal"
    cells = []
    for codes, text in re.findall(r"(?:\x1b\[([0-9;]*)m)?([^\x1b]*)", screen):
        for code in re.findall(r"38;5;\d+|\d+", codes):
            if code.startswith("38;5;"):
                color = COLORS[int(code[5:]) % 8]
            elif 30 <= int(code) <= 37:
                color = COLORS[int(code) - 30]
            color = TEXT_COLOR if code in ("0", "39") else color
            weight = {"0": "normal", "1": "bold", "22": "normal"}.get(code, weight)
        # A cell for each character, since a chart's dots come from a font of another width.
        style = f"color:{color};font-weight:{weight}"
        cells += ["\n" if char == "\n" else f'<span style="{style}">{html.escape(char)}</span>' for char in text]
    css = "body{background:#16181d;margin:12px}pre{margin:0;font:15px/18px 'DejaVu Sans Mono'}"
    return f"<meta charset=utf-8><style>{css}span{{display:inline-block;width:9px}}</style><pre>{''.join(cells)}</pre>"


def screenshot(page: Path, name: str, width: int, height: int) -> None:
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--window-size={width},{height}"]
    subprocess.run(["chromium", *options, f"--screenshot={PICTURES / name}", page], check=True, capture_output=True)


def main() -> None:
    build()
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tmux = ["tmux", "-u", "-S", str(folder / "tmux")]
        command = f"{SKEWER} {RUN} --html {folder}/page.html"
        subprocess.run([*tmux, "new-session", "-d", "-x", str(COLUMNS), "-y", str(LINES), command], check=True)
        time.sleep(25)
        screen = subprocess.run([*tmux, "capture-pane", "-ep"], check=True, capture_output=True, text=True).stdout
        while subprocess.run([*tmux, "has-session"], capture_output=True).returncode == 0:
            time.sleep(0.2)
        (folder / "screen.html").write_text(screen_as_html(screen))
        screenshot(folder / "screen.html", "dashboard.png", COLUMNS * 9 + 24, LINES * 18 + 24)
        screenshot(folder / "page.html", "page.png", 1200, 1100)


if __name__ == "__main__":
    main()
