"""The traffic documents, made from the journal and the timetable: train graphs, registers and punctuality."""
