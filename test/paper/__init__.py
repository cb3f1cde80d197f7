"""The study behind `make paper`, which the tests sample."""
