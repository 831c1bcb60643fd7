"""What is learned on a dev set: the combiner `learned`, and calibrated confidences."""
