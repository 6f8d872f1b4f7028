from citestream.cli import main

main(prog_name="citestream")
