"""Using a report in the browser, as a reader does."""

HOSTILE = "</script><img src=x onerror=alert(1)> $\\frac$ _x"


def go_to(page, clock):
    page.fill("#time", clock)
    page.press("#time", "Enter")
    assert page.inner_text("#clock") == clock


def picture(page):
    return page.eval_on_selector("#map", "canvas => canvas.toDataURL()")


def cells(page, title):
    rows = page.locator(f"section:visible:has(h3:text-matches('^{title}')) tbody tr")
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.textContent))")


def hover(page, heading, series, point):
    """What the first chart under a heading says while the mouse is on one point of one of its series with tips."""
    plot = page.locator(f"h2:visible:text-is('{heading}') ~ figure .plot").first
    plot.scroll_into_view_if_needed()
    to_pixel = """(plot, [series, point]) => {
        const { x, y, base } = plot.data.filter(trace => trace.hovertext)[series], box = plot.getBoundingClientRect();
        const { xaxis, yaxis } = plot._fullLayout, along = index => base ? base[index] + x[index] / 2 : x[index];
        const index = [...x.keys()].filter(index => along(index) >= xaxis.range[0])[point];
        const across = xaxis.c2p(along(index)) + (plot.layout.hovermode == "closest" ? 0 : 1.5);
        const down = Math.min(yaxis.c2p(y[index]), yaxis._length - 2);
        return [box.x + xaxis._offset + across, box.y + yaxis._offset + down];
    }"""
    page.mouse.move(*plot.evaluate(to_pixel, [series, int(point)]))
    plot.locator(".hoverlayer text").last.wait_for(state="attached")
    return plot.locator(".hoverlayer").text_content().strip()
