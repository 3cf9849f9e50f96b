"""How many days of real prices the screen doubts, and how many falsified ones it catches.

python -m benchmarks.faults_prices
"""

from collections import Counter

from tests.daemon.feeds.markets import LIES, MARKETS, read_prices, send_each_day

LIE_EVERY_DAYS = 5


def main() -> None:
    total = Counter[str]()
    for name, (zone, currency) in MARKETS.items():
        prices = read_prices(name)
        doubted, counts = send_each_day(prices, zone, currency, LIE_EVERY_DAYS)
        unlabelled, _ = send_each_day(prices, zone, "")
        print(
            f"{name}: of {counts['days']} true days, {len(doubted)} doubted, "
            f"and {len(unlabelled)} with no currency given"
        )
        total += counts
    print(f"Of {total['lies']} days falsified in each way, it caught:")
    for lie in LIES:
        print(f"  {lie}: {total[lie] / total['lies']:.0%}")


if __name__ == "__main__":
    main()
