"""How every question is put to a model with clocks, by plain paths or under any guide."""
