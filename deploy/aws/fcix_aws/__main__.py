import sys

from fcix_aws.commands import main

sys.exit(main(sys.argv[1:]))
