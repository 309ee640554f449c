from fuzzinv_jax.cli import main

main()
