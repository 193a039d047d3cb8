"""Economies: generators of yearly returns, with rates, inflation, wages and the funds that they price."""
