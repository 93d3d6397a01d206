"""From a key that moves a slider to the repainted time course, in a real browser. Wall time, as a user feels it."""

import shutil
import statistics
import time

from playwright.sync_api import Page, sync_playwright
from timing import report

from infodemic._explorer.server import serving

TARGET = 100  # milliseconds
MOVES = 40
SLIDERS = {"sir": "beta", "coupled-seirs": "beta", "vaccination-game": "chi_hat"}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
# Stops the clock at the first repaint that holds a different curve.
WATCH = """() => {
  const doc = Bokeh.documents[0], view = Bokeh.index.get_one(doc.get_model_by_name("left"))
  const last = () => doc.get_model_by_name("left_curves").data.y.map(y => y.at(-1)).join()
  let pressed = null, before
  window.delays = []
  addEventListener("keydown", event => { pressed = event.timeStamp; before = last() }, true)
  view.repainted.connect(() => {
    if (pressed !== null && last() != before) { delays.push(performance.now() - pressed); pressed = null }
  })
}"""


def delays(page: Page, name: str) -> list[float]:
    """The pauses vary, so that moves also land while the slow analyses are computed and drawn."""
    page.wait_for_selector("#heading h1")
    page.wait_for_function("!document.querySelector('.stale')", timeout=180_000)
    page.evaluate(WATCH)
    page.locator(f".slider-{name} .noUi-handle").focus()
    for move in range(MOVES):
        page.keyboard.press("ArrowRight")
        page.wait_for_function(f"delays.length > {move}", polling=50)
        time.sleep(0.1 * (move % 8))
    return page.evaluate("delays")


def main() -> None:
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if found is None:
        print("skipped: no chromium or google-chrome on the PATH")
        return
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=found, args=QUIET) as browser:
        for model, name in SLIDERS.items():
            with serving(model) as address, browser.new_page(viewport={"width": 1440, "height": 940}) as page:
                page.goto(address)
                taken = delays(page, name)
            for what, value in (
                ("median", statistics.median(taken)),
                ("9th decile", statistics.quantiles(taken, n=10)[8]),
            ):
                report(f"slider to time course in `{model}`, {what}", f"{value:.0f} ms", f"{TARGET} ms", value < TARGET)


if __name__ == "__main__":
    main()
