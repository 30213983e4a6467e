"""``ecgtorch features``."""


def features() -> None:
    """List the feature sets that featurize can write."""
    from ecgtorch.archive.feature_sets import SETS

    print(f"{'Set':<13}{'Dataset':<9}Content")
    for name, named in SETS.items():
        print(f"{name:<13}{named.dataset:<9}{named.about}")
    print("\nThe datasets records and events are always written too.")
    print("Pick with --features hrv,ar, or give a training config whose frontend sets options and filters.")
