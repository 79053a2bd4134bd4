import sys

from tests.hunt import hunt

if __name__ == "__main__":
    tally = hunt(int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0, sys.argv[3:])
    results = ("right", "refused", "undecided", "wrong")
    print("| Kind |", " | ".join(results), "|")
    for kind in dict.fromkeys(kind for kind, _ in tally):
        print(f"| {kind} |", " | ".join(str(tally[kind, result]) for result in results), "|")
    sys.exit(any(result == "wrong" for _, result in tally))
