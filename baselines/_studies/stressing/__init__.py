"""The stress test: its report, the likely cause of a violation, and advice that has been tried."""

from .report import ADVERSARIES, StressReport, stress, stress_setup

__all__ = ["ADVERSARIES", "StressReport", "stress", "stress_setup"]
