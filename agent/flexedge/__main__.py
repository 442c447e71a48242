from flexedge.cli import main

main(prog_name="flexedge")
