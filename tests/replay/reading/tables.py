"""Small tables for the tests of the reader."""

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
DAYS = [f"2024-01-{day}" for day in range(10, 22)]


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def months_from(year, month, count):
    starts = (divmod(12 * year + month - 1 + n, 12) for n in range(count))
    return [(f"{y}-{m + 1:02}-01", n) for n, (y, m) in enumerate(starts)]
