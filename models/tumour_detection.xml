<?xml version="1.0" encoding="UTF-8"?>
<!-- Created by libAntimony version v3.3.0 with libSBML version 5.21.2. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="tumour_detection" id="tumour_detection" timeUnits="time_unit">
    <listOfUnitDefinitions>
      <unitDefinition id="time_unit">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="86400"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="Sensitive" compartment="default_compartment" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Resistant" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="b" value="0.14" constant="true"/>
      <parameter id="u" value="1e-09" constant="true"/>
      <parameter id="d" value="0.13" constant="true"/>
      <parameter id="kill" value="0.1" constant="true"/>
      <parameter id="drug" constant="false"/>
      <parameter id="size" value="1000000000" constant="true"/>
      <parameter id="peak" value="0" constant="false"/>
      <parameter id="clearance" value="0.7" constant="true"/>
      <parameter id="last" value="0" constant="false"/>
      <parameter id="dose" value="2" constant="true"/>
      <parameter id="treated" value="0" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="drug">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> peak </ci>
            <apply>
              <exp/>
              <apply>
                <times/>
                <apply>
                  <minus/>
                  <ci> clearance </ci>
                </apply>
                <apply>
                  <minus/>
                  <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
                  <ci> last </ci>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="divideS" reversible="false">
        <listOfReactants>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Sensitive" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> b </ci>
              <apply>
                <minus/>
                <cn type="integer"> 1 </cn>
                <ci> u </ci>
              </apply>
              <ci> Sensitive </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="mutate" reversible="false">
        <listOfReactants>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
          <speciesReference species="Resistant" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> b </ci>
              <ci> u </ci>
              <ci> Sensitive </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="dieS" reversible="false">
        <listOfReactants>
          <speciesReference species="Sensitive" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <ci> d </ci>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <ci> kill </ci>
                    <ci> drug </ci>
                  </apply>
                  <apply>
                    <plus/>
                    <ci> drug </ci>
                    <cn type="integer"> 1 </cn>
                  </apply>
                </apply>
              </apply>
              <ci> Sensitive </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="divideR" reversible="false">
        <listOfReactants>
          <speciesReference species="Resistant" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Resistant" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> b </ci>
              <ci> Resistant </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="dieR" reversible="false">
        <listOfReactants>
          <speciesReference species="Resistant" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> Resistant </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="detection" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and/>
              <apply>
                <eq/>
                <ci> treated </ci>
                <cn type="integer"> 0 </cn>
              </apply>
              <apply>
                <geq/>
                <apply>
                  <plus/>
                  <ci> Sensitive </ci>
                  <ci> Resistant </ci>
                </apply>
                <ci> size </ci>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="treated">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <cn type="integer"> 1 </cn>
            </math>
          </eventAssignment>
          <eventAssignment variable="peak">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <ci> dose </ci>
            </math>
          </eventAssignment>
          <eventAssignment variable="last">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="daily" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and/>
              <apply>
                <eq/>
                <ci> treated </ci>
                <cn type="integer"> 1 </cn>
              </apply>
              <apply>
                <geq/>
                <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
                <apply>
                  <plus/>
                  <ci> last </ci>
                  <cn type="integer"> 1 </cn>
                </apply>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="peak">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <apply>
                <plus/>
                <ci> drug </ci>
                <ci> dose </ci>
              </apply>
            </math>
          </eventAssignment>
          <eventAssignment variable="last">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
