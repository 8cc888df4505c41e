"""From partitions of records to sealed bars: merging by event time, sessions, outliers and the watermark."""
