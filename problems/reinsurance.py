"""Five reinsurance programs under model doubt: Table 3 of Major, Wang and Woolstenhulme."""

from dro.demo import main

if __name__ == "__main__":
    main()
