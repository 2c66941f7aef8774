from rst_client.cli import main

main(prog_name="rst")
