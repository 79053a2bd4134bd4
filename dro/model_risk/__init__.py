"""From bounds to money: model risk capital, parameter uncertainty and ambiguity pricing."""
