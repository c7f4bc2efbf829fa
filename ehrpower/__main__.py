from ehrpower.cli.app import main

main()
