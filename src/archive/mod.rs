//! Every event of a source of any size, within reach in bounded memory.
