"""What a reviewer does on a night's page."""

NAME, COMMENT = '=Zoë "K" <b>Ng</b>', "@belt loose, 01:30; </script><img src=x>"


def wait_until_drawn(page):
    page.wait_for_selector("body[data-ready]")


def open_night(page, out, name="P1"):
    page.goto("about:blank")  # or the browser would only change the place within the page that it has
    page.goto((out / f"report/nights/{name}/1.html").as_uri())
    wait_until_drawn(page)


def start_review(page):
    page.keyboard.press("r")
    page.wait_for_function("view.event?.id !== undefined")


def press(page, keys):
    for key in keys:
        page.keyboard.press(key)


def point_at(page, time_s, plot="detail"):
    """By the axis that Plotly drew, not by the page's own reckoning."""
    left, width, (first_s, last_s) = page.evaluate(
        f"(({{_offset, _length, range}}) => [_offset, _length, range])(byId('{plot}')._fullLayout.xaxis)"
    )
    box = page.locator(f"#{plot}").bounding_box()
    page.mouse.move(box["x"] + left + width * (time_s - first_s) / (last_s - first_s), box["y"] + 60, steps=2)


def drag(page, from_s, to_s, width_s=240, plot="detail"):
    page.evaluate(f"show({(from_s + to_s) / 2}, {width_s})")
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    point_at(page, from_s, plot)
    page.mouse.down()
    point_at(page, to_s, plot)
    page.mouse.up()


def sign(page, inbox, name=NAME, comment=COMMENT):
    page.keyboard.press("s")
    page.fill("#reviewer", name)
    page.type("#comment", comment)  # key by key: its letters must not act as commands
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path := inbox / download.value.suggested_filename)
    return path


def shown_index(page):
    return page.inner_text("#review-index")
