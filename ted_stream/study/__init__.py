"""Simulation, rival estimators and evaluation."""
