"""Training against competing hypotheses: MMI, boosted MMI and minimum risk."""
