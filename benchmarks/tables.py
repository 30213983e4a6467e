"""Results as Markdown."""


def table(heading, rows, numbers=0):
    """Print each row as it comes. The last ``numbers`` columns are set to the right."""
    print("|", " | ".join(map(str, heading)), "|")
    print("|" + "---|" * (len(heading) - numbers) + "--:|" * numbers)
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
