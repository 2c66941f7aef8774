from rste.cli import main

main(prog_name="rste")
