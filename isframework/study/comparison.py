from isframework.report.comparison import Comparison as Comparison
