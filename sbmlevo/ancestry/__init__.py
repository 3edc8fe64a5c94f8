"""The family tree of a sample, for both `simulate` and `evolve`.

Given the counts that a run went through, individuals of one class are interchangeable. So the
tree of a sample can be drawn after the run, going back through a record of those counts, at a cost
that follows the sample and the record, and not the population.

- `engine/record.py`: the rows that the kernels write on the way forward.
- `recorder`: holds those rows, draws the sample, and drives the two steps below.
- `coalescent`: reads the rows backward, and finds when sampled lines merge or change their class.
- `assembly`: chooses which lines do so, and builds the tree.
"""
