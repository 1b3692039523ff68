// Only the specs' own process is covered. Node hands this to every child, even one with its own `env`, and each
// would then run slower and write megabytes on dist/, which the report leaves out.
delete process.env.NODE_V8_COVERAGE;
