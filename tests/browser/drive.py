"""Uses a dashboard in headless Chromium as a person would: drive.py steer|watch|phone|eight|report URL.

It fails if the page logs an error, opens a dialog, or requests anything from another origin.
"""

import shutil
import sys
import time

from playwright.sync_api import expect, sync_playwright

PATIENCE_SECONDS = 60
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
         "--disable-component-update", "--disable-sync"]


def masks(page):
    """Each link's channels, as the page shows them."""
    def channels(text):
        runs = [run.split("-") for run in text.split(",") if run not in ("", "none")]
        return {channel for run in runs for channel in range(int(run[0]), int(run[-1]) + 1)}
    return [channels(text) for text in page.locator("#links .channels").all_text_contents()]


def wait_until(page, what, holds):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not ((shown := masks(page)) and all(shown) and holds(*shown)):
        assert time.monotonic() < deadline, f"never {what}: {shown}"
        page.wait_for_timeout(100)


def drag(page, channels):
    handle = page.get_by_role("slider")
    box = handle.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + channels * box["width"] / 7, y, steps=6)
    page.mouse.up()


def steer(page):
    """Steers a run of steer.toml."""
    low, high = set(range(4, 11)), set(range(18, 25))
    expect(page.locator("#name")).to_have_text("<script>alert(1)</script>")
    expect(page.locator("#phase")).to_have_text("phase: =1+1<img src=x>")
    expect(page.get_by_role("slider")).to_contain_text("<script>A</script>")
    assert page.locator("script").count() == 1 and page.locator("img").count() == 0
    wait_until(page, "clear of the interferer", lambda a, b: not (a | b) & low and (a | b) & high)

    held = masks(page)
    drag(page, 14)
    expect(page.get_by_role("slider")).to_have_attribute("aria-valuetext", "18-24")
    seconds = lambda: float(page.locator("#clock").text_content().split()[0])
    dragged_at = seconds()
    wait_until(page, "a second later", lambda *_: seconds() > dragged_at + 1)
    assert masks(page) == held, "the links moved while their masks were held"
    page.get_by_role("button", name="Let them move").click()
    wait_until(page, "moved", lambda a, b: not (a | b) & high and (a | b) & low)
    expect(page.locator("#held")).to_be_hidden()
    expect(page.locator("#log")).to_contain_text("interference")

    page.get_by_role("button", name="Switch interferer off").click()
    wait_until(page, "spread over all but a guard", lambda a, b: 25 <= len(a | b) < 28)
    page.get_by_label("Guard mode").select_option("none")
    wait_until(page, "without a guard", lambda a, b: len(a | b) == 28)
    page.get_by_label("Span limit").select_option("5")
    wait_until(page, "within the span", lambda *links: all(max(mask) - min(mask) < 5 for mask in links))


def watch(page):
    """Watches a receiver whose link is on channels 5-10."""
    wait_until(page, "shown", lambda mask: mask == set(range(5, 11)))
    expect(page.locator("#log")).to_contain_text("5-10")
    expect(page.locator("#controls")).to_be_hidden()
    expect(page.get_by_role("slider")).to_have_count(0)


# Keeps the box of each label that is now on each canvas. Setting a canvas's width clears it.
NOTE_LABELS = """() => {
  const [pens, canvases] = [CanvasRenderingContext2D.prototype, HTMLCanvasElement.prototype];
  const [write, width] = [pens.fillText, Object.getOwnPropertyDescriptor(canvases, "width")];
  Object.defineProperty(canvases, "width", { ...width, set(value) { this.labels = []; width.set.call(this, value); } });
  pens.fillText = function (text, x, y) {
    const ink = this.measureText(text);
    const corners = [[x - ink.actualBoundingBoxLeft, y - ink.actualBoundingBoxAscent],
                     [x + ink.actualBoundingBoxRight, y + ink.actualBoundingBoxDescent]]
      .map(([x, y]) => this.getTransform().transformPoint({ x, y }));
    const [xs, ys] = ["x", "y"].map((axis) => corners.map((corner) => corner[axis]).sort((a, b) => a - b));
    this.canvas.labels?.push({ text, xs, ys });
    write.call(this, text, x, y);
  };
}"""
OVERPRINTS = """() => [...document.querySelectorAll("canvas")].flatMap(({ labels }) => {
  const meet = (a, b) => a[0] < b[1] && b[0] < a[1];
  return labels.flatMap((a, at) =>
    labels.slice(0, at).filter((b) => meet(a.xs, b.xs) && meet(a.ys, b.ys)).map((b) => [a.text, b.text]));
})"""
# The columns of pixels in which a solid bar has just its link's colour.
BAR_COLUMNS = """() => {
  const { width, height } = sinr, { data } = sinr.getContext("2d").getImageData(0, 0, width, height);
  const isBar = (at) => data[at + 3] === 255 && Math.abs(data[at] - data[at + 2]) > 120;
  return new Set(Array.from({ length: width * height }, (_, at) => at).filter((at) => isBar(4 * at)).map((at) => at % width)).size;
}"""


def fits_a_phone(page):
    """Narrows the window to a phone's, and checks that the page does not scroll sideways."""
    page.set_viewport_size({"width": 375, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def phone(page):
    """Looks at a run of two links on a phone."""
    page.evaluate(NOTE_LABELS)
    wait_until(page, "on the air", lambda a, b: len(a | b) > 10)
    fits_a_phone(page)
    page.wait_for_function("() => sinr.labels && sinr.width <= 375")
    wait_until(page, "with a bar for each channel", lambda a, b: page.evaluate(BAR_COLUMNS) >= 2 * len(a | b))
    assert not (overprints := page.evaluate(OVERPRINTS)), overprints


def eight(page):
    """Looks at a run of eight links."""
    wait_until(page, "all on the air", lambda *links: len(links) == 8)
    assert min(card.bounding_box()["width"] for card in page.locator("#links > *").all()) >= 200
    colours = page.locator("#legend i").evaluate_all("keys => keys.map((key) => key.style.background)")
    assert len(set(colours)) == 10, colours
    fits_a_phone(page)


def main(scene, url):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or sys.exit("no chromium on PATH")
    origin, faults = url.split("?")[0], []
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
        page.goto(url)
        try:
            {"steer": steer, "watch": watch, "phone": phone, "eight": eight, "report": fits_a_phone}[scene](page)
        finally:
            assert not faults, faults
        browser.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
